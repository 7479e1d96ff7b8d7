"""This runs `hrtf-jax infer`."""

from dataclasses import replace
from statistics import fmean

from hrtf_jax.cli.arguments import Infer
from hrtf_jax.cli.console import say, warn
from hrtf_jax.cli.estimating import (
    errors_in_words,
    estimate_tasks,
    one_task,
    ready_for,
    settings_from,
)
from hrtf_jax.errors import InputError, require
from hrtf_jax.execution.hosts import own_share
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.execution.settings import Settings
from hrtf_jax.io.results import HRTF_FILE, RECORD_FILE
from hrtf_jax.io.task_json import checked_direction
from hrtf_jax.io.tasks import TaskFiles, check_files, find_tasks
from hrtf_jax.io.text import counted
from hrtf_jax.report.overview import write_overview


def run(arguments: Infer) -> int:
    tasks, out = _tasks(arguments), arguments.out
    settings = settings_from(arguments, Settings(), sample_rate=arguments.sample_rate)
    if settings.sphere_prior != Settings.sphere_prior:
        warn(f"{arguments.config}: 'sphere_prior' has no effect on infer, only on personalize.")
    if arguments.samples:
        require(settings.method == "fast", "Only --method fast draws --samples. Drop one flag.")
        settings = replace(settings, fast=replace(settings.fast, keep_samples=True))
    configure_jax()
    share = range(len(tasks))
    cluster = arguments.coordinator, arguments.num_processes, arguments.process_id
    if arguments.distributed or any(value is not None for value in cluster):
        share = own_share(len(tasks), out, *cluster)
        say(f"This process takes {len(share)} of the {counted(len(tasks), 'task')}.")
    tasks = ready_for(out, tasks, arguments)
    failed = estimate_tasks([tasks[number] for number in share], out, arguments, settings)
    if arguments.tasks is None:  # Recordings that were given one by one share the overview.
        if not failed:
            say(f"The HRTF is in {out / tasks[0].name / HRTF_FILE}.")
        names = {path.parent.name for path in out.glob(f"*/{RECORD_FILE}")} | set(failed)
        tasks = [TaskFiles(name, None) for name in sorted(names)]
    scores = [score for result in write_overview(tasks, out, failed) if (score := result.scores)]
    if scores:
        say(
            f"Mean errors over {counted(len(scores), 'task')} with a known HRTF: "
            + errors_in_words(fmean(s.lre_db for s in scores), fmean(s.lmd_db for s in scores))
        )
    say(f"Open {out / 'report.html'} for the plots, or {out / 'results.csv'} for a table.")
    return int(bool(failed))


def _tasks(arguments: Infer) -> list[TaskFiles]:
    recording, source, azimuth = arguments.recording, arguments.source, arguments.azimuth
    right, response = arguments.recording_right, arguments.response
    if arguments.tasks is not None:
        require(
            recording is right is source is response is azimuth is arguments.elevation is None,
            "--tasks takes each recording, source and direction from its folder. Give either "
            "--tasks, or --recording with --source and --azimuth.",
        )
        return find_tasks(arguments.tasks)
    remedy = (
        "Give --tasks DIR, or --recording, --source and --azimuth together, or --response and "
        "--azimuth."
    )
    require(azimuth is not None, remedy)
    direction = checked_direction(azimuth, arguments.elevation or 0.0)
    if response is not None and recording is right is source is None:
        check_files(response)
        return [TaskFiles("", None, direction=direction, response=response)]
    if recording is None or source is None or response is not None:
        raise InputError(remedy)
    return [one_task(recording, right, source, direction)]
