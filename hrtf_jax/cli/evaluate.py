"""This runs `hrtf-jax evaluate`."""

from collections.abc import Sequence
from pathlib import Path

from hrtf_jax.cli.arguments import Evaluate
from hrtf_jax.cli.console import say, warn
from hrtf_jax.core import HrirSet
from hrtf_jax.errors import InputError
from hrtf_jax.evaluation.baselines import Baselines
from hrtf_jax.evaluation.comparison import compare, write_tables
from hrtf_jax.evaluation.sets import SetScores, score_set
from hrtf_jax.io.atomic import require_replaceable
from hrtf_jax.io.listeners import load_listeners
from hrtf_jax.io.sofa import read_checked, require_anechoic
from hrtf_jax.io.tables import markdown_table, write_csv
from hrtf_jax.io.tasks import find_tasks
from hrtf_jax.io.text import counted
from hrtf_jax.report.comparison_plots import CURVE_COLUMNS, CURVES_FILE, plot_comparison

_SETS_FILE = "sets.csv"
_OFF_GRID_DEG = 1.0  # From this mean angle on, it costs a tenth of a decibel or more.
_MEASURES = (
    "LAP LSD (dB)",
    "LAP ILD (dB)",
    "LAP ITD (µs)",
    "LSD (dB)",
    "Level-matched LSD (dB)",
    "Directional LSD (dB)",
    "ITD (µs)",
    "Off the grid (°)",
)


def run(arguments: Evaluate) -> int:
    tasks, hrtfs, sets, truth = arguments.tasks, arguments.hrtfs, arguments.sofa, arguments.truth
    if tasks and hrtfs and not (sets or truth):
        return _of_tasks(tasks, hrtfs, arguments.results, arguments.out)
    if sets and truth and not (tasks or hrtfs or arguments.results):
        return _of_sets(sets, truth, arguments.out / _SETS_FILE)
    raise InputError("Give either --tasks with --hrtfs, or --sofa with --truth.")


def _of_sets(paths: Sequence[Path], truth_path: Path, table: Path) -> int:
    require_replaceable(table, SetScores._fields[0])
    truth, rows = _read_set(truth_path), []
    for path in paths:
        scores = score_set(_read_set(path), truth)
        rows.append({"set": str(path), "truth": str(truth_path), **scores._asdict()})
        if scores.mismatch_deg > _OFF_GRID_DEG:
            warn(
                f"{path}: its nearest responses are {scores.mismatch_deg:.1f} degrees from the "
                "truth's directions on average, which counts as error. To put it on the truth's "
                "grid, give that to hrtf-jax complete as --like."
            )
    cells = [[row["set"], *(f"{row[name]:.2f}" for name in SetScores._fields)] for row in rows]
    say(markdown_table(("Set", *_MEASURES), cells))
    write_csv(table, list(rows[0]), rows)
    say(f"These are means over {counted(len(truth.directions), 'direction')}. They are in {table}.")
    return 0


def _read_set(path: Path) -> HrirSet:
    require_anechoic(responses := read_checked(path, warn), path)
    return responses


def _of_tasks(folder: Path, hrtfs: Path, results: Sequence[Path], out: Path) -> int:
    require_replaceable(out / "table.md", "Nearest Neighbour")
    require_replaceable(out / "table.csv", "Nearest Neighbour")
    require_replaceable(out / CURVES_FILE, ",".join(CURVE_COLUMNS))
    tasks = find_tasks(folder)
    training = load_listeners(hrtfs, "train", warn)
    baselines = Baselines(training.values())
    comparison = compare(tasks, results, baselines)
    say(write_tables(out, comparison))
    plot_comparison(out, comparison)
    say(f"Generic is the training listener {list(training)[baselines.generic]}.")
    say(f"The table, the figures and their curves are in {out}.")
    return int(bool(comparison.failures))
