"""What the commands that estimate have in common."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from hrtf_jax.cli.arguments import Estimating, Infer, Personalize
from hrtf_jax.cli.console import progress_bar, say, warn
from hrtf_jax.cli.equipment import check_files, equipped
from hrtf_jax.dsp.directions import Direction, Turn
from hrtf_jax.errors import InputError, require
from hrtf_jax.estimation.methods.registry import METHOD_NAMES
from hrtf_jax.estimation.settings import Settings
from hrtf_jax.evaluation.scoring import Scored, score_result, write_results_table
from hrtf_jax.execution.folder import Progress, infer_tasks
from hrtf_jax.execution.naming import named_in
from hrtf_jax.findings import stored_findings
from hrtf_jax.io.atomic import require_replaceable
from hrtf_jax.io.results import DONE, RECORD_FILE, Record, estimator_of
from hrtf_jax.io.settings import load_settings
from hrtf_jax.io.tasks import TaskFiles
from hrtf_jax.io.text import counted
from hrtf_jax.prior.population import shipped_population
from hrtf_jax.prior.store import load_prior, shipped_prior
from hrtf_jax.report import run_page

Failures = dict[str, Record]  # By task. One that could not be saved is known only from here.


def settings_from(arguments: Estimating, defaults: Settings, **flags: Any) -> Settings:
    """Put the config over the defaults, and the flags that were given over that."""
    flags |= {"method": arguments.method, "seed": arguments.seed}
    flags["repair"] = False if arguments.no_repair else None
    given = {name: value for name, value in flags.items() if value is not None}
    settings = replace(load_settings(defaults, arguments.config), **given)
    for name in METHOD_NAMES:
        if name != settings.method and getattr(settings, name) != getattr(defaults, name):
            warn(
                f"{arguments.config}: the section '{name}' has no effect, since the method is "
                f"{settings.method}. To use it, add --method {name}."
            )
    return settings


def _warn_of_settings_for_stills(
    tasks: Sequence[TaskFiles], arguments: Estimating, settings: Settings
) -> None:
    """Name what was chosen in vain, if every task is a turn."""
    usual = Settings()
    names = "method", settings.method, "track_sway", "prior"
    idle = [f"'{name}'" for name in names if getattr(settings, name) != getattr(usual, name)]
    idle += ["--prior"] * bool(arguments.prior)
    with suppress(InputError):  # Reading that task will say what is wrong.
        if idle and tasks and all(isinstance(one.description().direction, Turn) for one in tasks):
            warn(f"Turns have an estimator of their own, which does not use {' or '.join(idle)}.")


def one_task(
    recording: Path, right: Path | None, source: Path, direction: Direction | Turn
) -> TaskFiles:
    """From flags, and not yet named."""
    check_files(recording, right, source)
    return TaskFiles("", None, recording, source, direction, recording_right=right)


def ready_for(
    out: Path, tasks: Sequence[TaskFiles], arguments: Infer | Personalize
) -> list[TaskFiles]:
    """With their equipment, and a recording that was given alone with its name in `out`."""
    check_output(out)
    tasks = equipped(tasks, arguments, arguments.tasks)
    return [named_in(out, tasks[0], arguments.recording)] if arguments.recording else tasks


def check_output(out: Path) -> None:
    require(not out.is_file(), f"{out}: is a file. Give a folder for the results.")
    require_replaceable(out / "results.csv", "lre_band_db")
    require_replaceable(out / "report.html", run_page.TITLE)


def estimate_tasks(
    tasks: Sequence[TaskFiles], out: Path, arguments: Estimating, settings: Settings
) -> Failures:
    check_output(out)
    _warn_of_settings_for_stills(tasks, arguments, settings)
    with ThreadPoolExecutor(1) as beside:
        beside.submit(shipped_population)  # The checks need it, and a core is idle.
        prior = load_prior(arguments.prior) if arguments.prior else shipped_prior(settings.prior)
    return reported(infer_tasks(tasks, out, prior, settings, arguments.batch_size), len(tasks))


def reported(steps: Iterable[Progress], total: int) -> Failures:
    """Show a progress bar, each task's warnings or failure, and the counts."""
    failed, kept, ran = {}, 0, set()
    with progress_bar() as bar:
        row = bar.add_task("Estimating", total=total)
        for step in steps:
            kept += step.skipped
            if step.record["status"] != DONE:
                failed[step.task.name] = step.record
                warn(f"{step.task.name}: {step.record['message']}", "failed")
            else:
                ran.add(estimator_of(step.record))
                bar.update(row, description=f"Estimating by {' and '.join(sorted(ran))}")
            for message in step.record["warnings"]:
                warn(f"{step.task.name}: {message}")
            bar.advance(row)
    new = total - kept - len(failed)
    counts = {
        f"Estimated {counted(new, 'task')}.": new or not total,
        f"Kept {counted(kept, 'result')} from an earlier run.": kept,
        f"{counted(len(failed), 'task')} failed.": failed,
    }
    say(" ".join(sentence for sentence, any_such in counts.items() if any_such))
    return failed


def errors_in_words(lre_db: float, lmd_db: float) -> str:
    return f"relative error (LRE) {lre_db:.2f} dB, magnitude distance (LMD) {lmd_db:.2f} dB."


def write_overview(tasks: Sequence[TaskFiles], out: Path, failed: Failures) -> list[Scored]:
    """Write `results.csv` and `report.html` from what is on disk.

    Every host does this when its share ends. One that was overtaken meanwhile does it again, so
    the last write is complete without the hosts having to wait for each other.
    """

    def finished() -> list[int]:
        return [_stamp(out / task.name / RECORD_FILE) for task in tasks]

    while True:
        before = finished()
        results = [
            Scored(record, stored_findings(record))
            if (record := failed.get(task.name))
            else score_result(task, out)
            for task in tasks
        ]
        write_results_table(out / "results.csv", results)
        run_page.write_run_page(out / "report.html", results)
        if finished() == before:
            return results


def _stamp(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0
