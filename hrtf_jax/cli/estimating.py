"""This holds what the commands that estimate have in common."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from hrtf_jax.cli.arguments import Estimating, Infer, Personalize
from hrtf_jax.cli.console import progress_bar, say, warn
from hrtf_jax.cli.equipment import equipped
from hrtf_jax.dsp.directions import Direction, Turn
from hrtf_jax.errors import InputError
from hrtf_jax.execution.folder import Progress, infer_tasks
from hrtf_jax.execution.method_names import METHOD_NAMES
from hrtf_jax.execution.naming import named_in
from hrtf_jax.execution.settings import Settings
from hrtf_jax.io.results import DONE, estimator_of
from hrtf_jax.io.settings import load_settings
from hrtf_jax.io.tasks import TaskFiles, check_files
from hrtf_jax.io.text import counted
from hrtf_jax.io.threads import beside
from hrtf_jax.prior.models import chosen_models
from hrtf_jax.prior.population import Population, load_population
from hrtf_jax.prior.store import SHIPPED, load_prior
from hrtf_jax.report.overview import Failures, check_output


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
    """Make a task from flags, as yet without a name."""
    check_files(recording, right, source)
    return TaskFiles("", None, recording, source, direction, recording_right=right)


def ready_for(
    out: Path, tasks: Sequence[TaskFiles], arguments: Infer | Personalize
) -> list[TaskFiles]:
    """Give the tasks their equipment, and a recording that was given alone its name in `out`."""
    check_output(out)
    tasks = equipped(tasks, arguments, arguments.tasks)
    alone = arguments.tasks is None and (tasks[0].recording or tasks[0].response)
    return [named_in(out, tasks[0], alone)] if alone else tasks


def estimate_tasks(
    tasks: Sequence[TaskFiles],
    out: Path,
    arguments: Estimating,
    settings: Settings,
    population: Population | None = None,
) -> Failures:
    check_output(out)
    _warn_of_settings_for_stills(tasks, arguments, settings)
    loading = beside(lambda: population or load_population(arguments.population))
    prior = load_prior(arguments.prior or SHIPPED[settings.prior])
    models = chosen_models(prior, loading.result())
    return reported(infer_tasks(tasks, out, models, settings, arguments.batch_size), len(tasks))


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
