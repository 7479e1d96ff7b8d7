"""The paper's experiment and its variations: makes the tasks, runs the methods, prints tables.

Every stage skips what is done, so a run that is stopped resumes.
"""

import csv
import shutil
from collections import Counter
from pathlib import Path
from typing import Literal, get_args

import soundfile
import tyro

from hrtf_jax.cli.main import WRONG_CALL, main as hrtf_jax
from hrtf_jax.report.figures import label, new_figure, save_figure

Stage = Literal[
    "clean",
    "20dB",
    "10dB",
    "living-room",
    "music",
    "3mm",
    "6mm",
    "home",
    "paper",
]

CONFIGS = Path(__file__).parent.parent / "configs"
METHODS = {
    "fast": ("--method", "fast"),
    "fast-gaussian": ("--config", CONFIGS / "fast-gaussian.yaml"),
    "fast-untracked": ("--config", CONFIGS / "untracked.yaml"),
    "deconvolution": ("--method", "deconvolution"),
    "paper-release": ("--config", CONFIGS / "paper-release.yaml"),
    "paper-quick": ("--config", CONFIGS / "paper-quick.yaml", "--prior", "paper"),
}
PLAIN, ABLATED = ("fast", "deconvolution"), ("fast", "fast-gaussian", "deconvolution")
SWAYING = ("fast", "fast-untracked", "deconvolution")
SEATED = ("--room", "living-room", "--seconds", 10)
SUBSET_PER_LISTENER, SUBSET_SECONDS = 4, 2.4


def main(
    data: Path, out: Path = Path("out/accuracy"), stages: tuple[Stage, ...] = get_args(Stage)
) -> None:
    """DATA holds hutubs/ and speech/, and for those stages music/ and noise/."""
    for stage in stages:
        print(f"\n## {stage}\n", flush=True)
        tasks, methods = _tasks(stage, data, out)
        for method in methods:
            _run("infer", "--tasks", tasks, "--out", out / stage / method, *METHODS[method])
        results = [out / stage / method for method in methods]
        _print_findings(results[0])
        _run(
            "evaluate",
            "--tasks",
            tasks,
            "--hrtfs",
            data / "hutubs",
            "--out",
            out / stage,
            "--results",
            *results,
        )
    _plot_against_snr(out)


def _print_findings(results: Path) -> None:
    table = csv.DictReader((results / "results.csv").read_text(encoding="utf-8").splitlines())
    counts = Counter(code for row in table for code in row["findings"].split())
    print(f"Findings of {results.name}: {dict(counts.most_common())}")


def _tasks(stage: Stage, data: Path, out: Path) -> tuple[Path, tuple[str, ...]]:
    folder = out / stage / "tasks"
    if stage == "paper":
        _copy_subset(_tasks("clean", data, out)[0], folder)
        return folder, (*PLAIN, "paper-quick", "paper-release")
    sources, count, methods, options = {
        "clean": ("speech", 599, PLAIN, ()),
        "20dB": ("speech", 599, ABLATED, ("--snr-db", 20)),
        "10dB": ("speech", 599, ABLATED, ("--snr-db", 10)),
        "living-room": ("speech", 100, PLAIN, ("--snr-db", 35, "--room", "living-room")),
        "3mm": ("speech", 102, SWAYING, (*SEATED, "--sway-mm", 3, "--snr-db", 35)),
        "6mm": ("speech", 102, SWAYING, (*SEATED, "--sway-mm", 6, "--snr-db", 35)),
        "home": (
            "speech",
            102,
            SWAYING,
            (*SEATED, "--sway-mm", 3, "--snr-db", 30, "--noise-file", data / "noise"),
        ),
        "music": ("music", 24, PLAIN, ("--snr-db", 40)),
    }[stage]
    _simulate(data / "hutubs", data / sources, folder, count, *options)
    return folder, methods


def _copy_subset(tasks: Path, folder: Path) -> None:
    """Each listener's first short tasks, because the paper's method takes minutes for each."""
    taken: dict[str, int] = {}
    for task in sorted(tasks.iterdir()):
        listener = task.name.split("_")[1]
        short = soundfile.info(task / "source.wav").duration < SUBSET_SECONDS
        if short and taken.setdefault(listener, 0) < SUBSET_PER_LISTENER:
            taken[listener] += 1
            shutil.copytree(task, folder / task.name, dirs_exist_ok=True)


def _plot_against_snr(out: Path) -> None:
    curves: dict[str, list[tuple[str, float, float]]] = {}
    for stage, snr in (("10dB", "10"), ("20dB", "20"), ("clean", "no noise")):
        if (table := out / stage / "table.csv").exists():
            for row in csv.DictReader(table.read_text(encoding="utf-8").splitlines()):
                point = snr, float(row["lre_db"]), float(row["lmd_db"])
                curves.setdefault(row["method"], []).append(point)
    if not curves:
        return
    figure = new_figure(9, 3.8)
    panels = figure.subplots(1, 2)
    for method, points in curves.items():
        snrs, *errors = zip(*points, strict=True)
        for axes, values in zip(panels, errors, strict=True):
            axes.plot(snrs, values, "o-" if method in METHODS else "--", label=method)
    for axes, metric in zip(panels, ("LRE", "LMD"), strict=True):
        label(axes, "SNR (dB)", f"{metric} (dB)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    save_figure(out / "snr.png", figure)


def _simulate(hrtfs: Path, sources: Path, folder: Path, count: int, *options: object) -> None:
    if len(list(folder.glob("*/task.json"))) < count:
        _run(
            "simulate",
            "--hrtfs",
            hrtfs,
            "--speech",
            sources,
            "--out",
            folder,
            "--count",
            count,
            *options,
        )


def _run(*arguments: object) -> None:
    """Failed tasks do not stop the benchmark: they are counted in its tables."""
    if hrtf_jax([str(argument) for argument in arguments]) == WRONG_CALL:
        raise SystemExit(WRONG_CALL)


if __name__ == "__main__":
    tyro.cli(main)
