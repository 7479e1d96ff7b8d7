"""This scores methods and baselines on the same tasks, as the paper's Table I does."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hrtf_jax.dsp.alignment import Aligned
from hrtf_jax.dsp.directions import Direction, to_vectors
from hrtf_jax.errors import InputError, require
from hrtf_jax.evaluation.baselines import GENERIC, Baselines
from hrtf_jax.evaluation.metrics import Scores, score_hrtf
from hrtf_jax.evaluation.scoring import read_result, read_truth, still_direction
from hrtf_jax.io.atomic import write_text
from hrtf_jax.io.tables import markdown_table, write_csv
from hrtf_jax.io.tasks import TaskFiles

_MEDIAN_PLANE = np.sin(np.radians(5))  # Directions this close to it count as on it.


class Case(NamedTuple):
    """A case is one method's answer to one task."""

    task: str
    direction: Direction
    estimate: Aligned
    truth: Aligned
    scores: Scores
    coverage: float | None = None


class Comparison(NamedTuple):
    cases: dict[str, list[Case]]  # By method.
    failures: dict[str, list[tuple[str, str]]]  # By method: the task and the reason.


def compare(
    tasks: Sequence[TaskFiles], results: Sequence[Path], baselines: Baselines
) -> Comparison:
    for out in results:
        require(out.is_dir(), f"{out}: no such folder. Give the --out folder of an infer run.")
    short = [out.resolve().name for out in results]
    labels = short if len(set(short)) == len(short) else [str(out) for out in results]
    cases: dict[str, list[Case]] = {}
    failures: dict[str, list[tuple[str, str]]] = {}
    for task in tasks:
        try:
            direction, truth = still_direction(task), read_truth(task)
            if truth is None:
                raise InputError(f"{task.folder}: has no truth.sofa to score against.")
        except InputError as error:
            failures.setdefault("", []).append((task.name, str(error)))
            continue
        for label, guess in baselines.choose(task.name, to_vectors(direction), truth).items():
            case = Case(task.name, direction, guess, truth, score_hrtf(guess, truth))
            cases.setdefault(label, []).append(case)
        for label, out in zip(labels, results, strict=True):
            result, done = read_result(out / task.name).against(truth), cases.setdefault(label, [])
            if result.estimate is None or result.scores is None:
                failures.setdefault(label, []).append((task.name, result.record["message"]))
            else:
                done.append(
                    Case(
                        task.name, direction, result.estimate, truth, result.scores, result.coverage
                    )
                )
    require(cases, "No task has a readable truth.sofa. Make tasks with `hrtf-jax simulate`.")
    return Comparison(cases, failures)


def summarise(comparison: Comparison) -> list[dict[str, str | float]]:
    """Give each method's means and deviations over tasks. A task without a truth fails for all."""
    generic = {case.task: case.scores.lre_db for case in comparison.cases[GENERIC]}
    rows = []
    for method, cases in comparison.cases.items():
        failed = sum(len(comparison.failures.get(label, [])) for label in (method, ""))
        row: dict[str, str | float] = {"method": method, "tasks": len(cases), "failed": failed}
        for index, name in enumerate(Scores._fields if cases else ()):
            values = [case.scores[index] for case in cases]
            row |= {name: float(np.mean(values)), f"{name}_std": float(np.std(values))}
        central = [case for case in cases if abs(to_vectors(case.direction)[1]) < _MEDIAN_PLANE]
        extras: dict[str, list] = {
            "median_plane_lre_db": [case.scores.lre_db for case in central],
            "median_plane_lmd_db": [case.scores.lmd_db for case in central],
            "worse_than_generic": [case.scores.lre_db > generic[case.task] for case in cases],
            "coverage": [case.coverage for case in cases if case.coverage is not None],
        }
        row |= {name: float(np.mean(values)) for name, values in extras.items() if values}
        if cases:
            row["median_itd_error_us"] = float(np.median([c.scores.itd_error_us for c in cases]))
        rows.append(row)
    return rows


_TABLE = {
    "Method": "{method}",
    "Tasks": "{tasks}",
    "Failed": "{failed}",
    "LRE": "{lre_db:.2f} ± {lre_db_std:.2f}",
    "LMD": "{lmd_db:.2f} ± {lmd_db_std:.2f}",
    "LRE / LMD, 172 Hz to 18 kHz": "{lre_band_db:.2f} / {lmd_band_db:.2f}",
    "LRE / LMD, median plane": "{median_plane_lre_db:.2f} / {median_plane_lmd_db:.2f}",
    "LSD": "{lsd_db:.2f}",
    "ITD error, mean / median (µs)": "{itd_error_us:.1f} / {median_itd_error_us:.1f}",
    "ILD error": "{ild_error_db:.2f}",
    "Worse than Generic": "{worse_than_generic:.1%}",
    "90 % coverage": "{coverage:.1%}",
}


def write_tables(folder: Path, comparison: Comparison) -> str:
    """Write `table.md` and `table.csv`, and return the Markdown, which lists every failure."""
    rows = summarise(comparison)

    def cell(pattern: str, row: dict) -> str:
        try:
            return pattern.format(**row)
        except KeyError:
            return ""

    text = markdown_table(list(_TABLE), [[cell(p, row) for p in _TABLE.values()] for row in rows])
    text += (
        "\nErrors are in dB unless a unit is given, as mean ± deviation over the scored tasks.\n"
    )
    failures = [
        (method or "all", *failure)
        for method, some in comparison.failures.items()
        for failure in some
    ]
    if failures:
        text += "\n" + markdown_table(("Method", "Failed task", "Reason"), failures)
    write_text(folder / "table.md", text)
    write_csv(folder / "table.csv", list(dict.fromkeys(key for row in rows for key in row)), rows)
    return text
