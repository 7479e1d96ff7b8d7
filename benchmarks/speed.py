"""Time and memory, and the paper's method beside PyTorch. Run it on an idle machine."""

import io
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from statistics import median
from typing import Literal, get_args

import numpy as np
import tyro

from benchmarks.processes import Runner
from hrtf_jax.cli.main import main as hrtf_jax
from hrtf_jax.io.machine import usable_cores
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.paper.settings import SamplerSettings

Part = Literal["process", "batch", "turns", "memory", "paper"]
_BASELINES = {
    "Its bare FFTs": "benchmarks.bare_ffts",
    "The same, with the long ones taken whole": "benchmarks.bare_ffts --whole",
    "Eager PyTorch": "benchmarks.torch_baseline --fft-size 1024",
    "Compiled PyTorch": "benchmarks.torch_baseline --fft-size 1024 --compiled",
    "Eager PyTorch, with the authors' padded STFT": "benchmarks.torch_baseline",
}


def main(data: Path, parts: tuple[Part, ...] = get_args(Part), repeats: int = 3) -> None:
    """Print the median and the range of REPEATS runs. DATA holds hutubs/ and speech/.

    The part "paper" needs the `benchmark` extra, and a C++ compiler for PyTorch.
    """
    with tempfile.TemporaryDirectory() as name:
        runner, rows = Runner(work := Path(name)), []

        def tasks(count: int, seconds: int = 3, *flags: object) -> Path:
            folder, known = work / f"{count}x{seconds}{len(flags)}", data.resolve()
            sources = "--hrtfs", known / "hutubs", "--speech", known / "speech"
            size = "--count", count, "--seconds", seconds, *flags
            runner.command("simulate", *sources, *size, out=folder)
            for truth in folder.rglob("tru*"):  # Users have none to be scored against.
                truth.unlink()
            return folder

        def report(label: str, measure: Callable[[], float], times: int = repeats) -> None:
            values = [measure() for _ in range(times)]
            rows.append((label, f"{median(values):.3g}", f"{min(values):.3g} to {max(values):.3g}"))
            print(*rows[-1], file=sys.stderr)

        few = tasks(usable_cores())
        if "memory" in parts:  # First, since a child starts with this process's own peak.
            long = "infer", "--tasks", tasks(1, 600)
            report("Ten minutes (GB)", lambda: runner.command(*long, cold=True).gigabytes, 1)
        if "process" in parts:
            one = "infer", "--tasks", tasks(1)
            report("One task, first run (s)", lambda: runner.command(*one, cold=True).seconds)
            report("The same, second run (s)", lambda: runner.command(*one).seconds)
        if "batch" in parts:
            many, swaying = tasks(48), tasks(12, 10, "--sway-mm", 3, "--room", "living-room")
            _seconds_per_task(swaying)  # To compile.
            report("Per task in a batch (s)", lambda: _seconds_per_task(many))
            report("The same, 10 s with sway (s)", lambda: _seconds_per_task(swaying))
        if "turns" in parts:
            turns = tasks(1, 30, "--turns", 0, 30, -30, "--room", "living-room", "--snr-db", 35)
            three, sofa = ("personalize", "--tasks", next(turns.iterdir())), "me.sofa"
            runner.command(*three, out=sofa)
            report("Three turns to a set (s)", lambda: runner.command(*three, out=sofa).seconds)
        print(markdown_table(("fast", "Median", "Range"), rows), flush=True)
        if "paper" in parts:
            _against_baselines(runner, few)


def _seconds_per_task(tasks: Path, *flags: str) -> float:
    """Of `infer` in this process, from reading to writing."""
    said = io.StringIO()
    with tempfile.TemporaryDirectory() as out, redirect_stdout(said), redirect_stderr(said):
        started = time.perf_counter()
        if hrtf_jax(["infer", "--tasks", str(tasks), "--out", out, *flags]):
            raise SystemExit(said.getvalue())
        return (time.perf_counter() - started) / len(list(tasks.iterdir()))


def _against_baselines(runner: Runner, tasks: Path) -> None:
    """They run before and after, since a machine's pace wanders."""

    def baselines() -> list[float]:
        return [float(runner.python("-m", *call.split()).output) for call in _BASELINES.values()]

    iterations = SamplerSettings.diffusion_steps * SamplerSettings.adam_iterations
    before = baselines()
    _seconds_per_task(tasks, "--method", "paper")  # To compile.
    seconds = _seconds_per_task(tasks, "--method", "paper") / iterations
    each = {"paper": seconds} | dict(
        zip(_BASELINES, np.mean([before, baselines()], 0), strict=True)
    )
    rows = [
        (name, f"{1e3 * one:.3g}", f"{iterations * one:.0f}", f"{seconds / one:.2f}")
        for name, one in each.items()
    ]
    print(markdown_table(("", "An iteration (ms)", "A task (s)", "paper's time over this"), rows))


if __name__ == "__main__":
    tyro.cli(main)
