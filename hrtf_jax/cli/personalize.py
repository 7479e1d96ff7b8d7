"""`hrtf-jax personalize`."""

from pathlib import Path

from hrtf_jax.cli.arguments import Personalize
from hrtf_jax.cli.console import say, warn
from hrtf_jax.cli.estimating import (
    check_output,
    equipped,
    estimate_tasks,
    one_task,
    settings_from,
    write_overview,
)
from hrtf_jax.cli.runtime import configure_jax
from hrtf_jax.dsp.directions import Turn
from hrtf_jax.errors import InputError, require
from hrtf_jax.estimation.execution.naming import named_in
from hrtf_jax.estimation.execution.records import read_outcome
from hrtf_jax.estimation.result import Failure
from hrtf_jax.io.task_json import checked_turn
from hrtf_jax.io.tasks import TaskFiles, find_tasks
from hrtf_jax.personalize.advice import in_words
from hrtf_jax.personalize.export import write_hesuvi, write_personal_sofa
from hrtf_jax.personalize.listener import check_request, personalize_hrtf
from hrtf_jax.prior.population import load_population
from hrtf_jax.report.listener_page import write_listener_page


def run(arguments: Personalize) -> int:
    out, hesuvi = arguments.out, arguments.hesuvi
    require(out.suffix.lower() == ".sofa", f"{out}: is not a SOFA name. End --out in .sofa.")
    require(hesuvi is None or hesuvi.suffix.lower() == ".wav", f"{hesuvi}: must end in .wav.")
    tasks, estimates = equipped(_tasks(arguments), arguments), estimates_beside(out)
    check_request(len(tasks), arguments.grid_deg)
    population = load_population(arguments.population)
    configure_jax()
    if arguments.recording is not None:
        check_output(estimates)
        tasks = [named_in(estimates, tasks[0], arguments.recording)]
    failed = estimate_tasks(tasks, estimates, arguments, settings_from(arguments))
    write_overview(tasks, estimates, failed)
    if len(failed) == len(tasks):
        warn(f"No task gave an estimate, so {out} was not written.", "error")
        return 1
    personal = personalize_hrtf(
        {
            task.name: Failure(failed[task.name]["message"])
            if task.name in failed
            else read_outcome(estimates / task.name)
            for task in tasks
        },
        sample_rate=arguments.sample_rate,
        grid_deg=arguments.grid_deg,
        diffuse_field=arguments.diffuse_field,
        population=population,
    )
    for message in personal.warnings:
        warn(message)
    write_personal_sofa(out, personal, arguments.diffuse_field)
    if hesuvi is not None:
        write_hesuvi(hesuvi, personal.responses)
    page = out.with_suffix(".html")
    write_listener_page(page, personal, population, arguments.diffuse_field)
    say(f"Wrote {out} from {len(personal.used)} of {len(tasks)} tasks. See {page}.")
    say(f"Record next {in_words(personal.next_direction)}.")
    return int(bool(failed))


def estimates_beside(sofa: Path) -> Path:
    return sofa.with_suffix(".estimates")


def _tasks(arguments: Personalize) -> list[TaskFiles]:
    recording, right, source = arguments.recording, arguments.recording_right, arguments.source
    elevation, azimuth, turned = arguments.elevation, arguments.azimuth, arguments.turned
    if arguments.tasks is not None:
        require(
            recording is right is source is elevation is azimuth is turned is None,
            "--tasks takes each recording, source and direction from its folder. Give either "
            "--tasks, or --recording with --source.",
        )
        return find_tasks(arguments.tasks)
    if recording is None or source is None:
        raise InputError("Give --tasks DIR, or --recording and --source of one turn.")
    turn = checked_turn(Turn(elevation or 0.0, azimuth or 0.0, turned))
    return [one_task(recording, right, source, turn)]
