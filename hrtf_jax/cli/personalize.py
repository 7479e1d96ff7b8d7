"""`hrtf-jax personalize`."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from hrtf_jax.cli.arguments import Personalize
from hrtf_jax.cli.console import say, warn
from hrtf_jax.cli.estimating import (
    Failures,
    estimate_tasks,
    one_task,
    ready_for,
    settings_from,
    write_overview,
)
from hrtf_jax.dsp.directions import Turn
from hrtf_jax.errors import InputError, about, require
from hrtf_jax.estimation.result import Failure
from hrtf_jax.execution.records import read_outcome
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.io.atomic import require_replaceable
from hrtf_jax.io.equaliser import Colour, Equaliser, read_equaliser
from hrtf_jax.io.task_json import checked_turn
from hrtf_jax.io.tasks import TaskFiles, find_tasks
from hrtf_jax.io.text import counted
from hrtf_jax.listening.equalisation import check_matching
from hrtf_jax.listening.export import check_brief, write_draws, write_personal_sofa
from hrtf_jax.listening.players import (
    HESUVI_FOLDERS,
    write_hesuvi,
    write_players,
)
from hrtf_jax.prior.population import Population, load_population
from hrtf_jax.report.listen.page import LISTENING_TITLE, write_listening_page
from hrtf_jax.report.listener_page import TITLE, write_listener_page
from hrtf_jax.sphere.advice import in_words
from hrtf_jax.sphere.draws import draw_hrtfs, require_drawable
from hrtf_jax.sphere.listener import PersonalHrtf, check_request, personalize_hrtf
from hrtf_jax.sphere.posterior import with_prior

_LISTENING_SUFFIX = ".listen.html"


def run(arguments: Personalize) -> int:
    out, hesuvi = arguments.out, arguments.hesuvi
    require(out.suffix.lower() == ".sofa", f"{out}: is not a SOFA name. End --out in .sofa.")
    require(hesuvi is None or hesuvi.suffix.lower() == ".wav", f"{hesuvi}: must end in .wav.")
    require_replaceable(out.with_suffix(".html"), TITLE)
    require_replaceable(out.with_suffix(_LISTENING_SUFFIX), LISTENING_TITLE)
    arguments.chosen_room()  # A wrong one is refused before the tasks are estimated.
    tasks, estimates = _tasks(arguments), estimates_beside(out)
    check_request(len(tasks), arguments.grid_deg)
    settings = settings_from(arguments)
    prior = arguments.sphere_prior or settings.sphere_prior
    population = with_prior(load_population(arguments.population), prior)
    require(arguments.draws >= 0, f"--draws is {arguments.draws}. Give 0 or more.")
    if arguments.draws:
        require_drawable(population.score_prior)
    equaliser = read_equaliser(arguments.equaliser) if arguments.equaliser else None
    if equaliser is not None:  # What can be refused before the tasks are estimated.
        with about(arguments.equaliser):
            check_brief(equaliser)
            if arguments.diffuse_field:
                check_matching(Colour("diffuse field"), equaliser)
    configure_jax()
    tasks = ready_for(estimates, tasks, arguments)
    failed = estimate_tasks(tasks, estimates, arguments, settings)
    if (personal := write_set(arguments, tasks, failed, population, equaliser)) is None:
        return 1
    if arguments.draws:
        drawn = draw_hrtfs(arguments.draws, personal, seed=settings.seed)
        write_draws(folder := out.with_suffix(".draws"), drawn, personal.colour)
        say(f"Wrote {counted(arguments.draws, 'set')} drawn from the posterior to {folder}.")
    say(in_words(personal.next_direction))
    return int(bool(failed))


def write_set(
    arguments: Personalize,
    tasks: Sequence[TaskFiles],
    failed: Failures,
    population: Population,
    equaliser: Equaliser | None = None,
) -> PersonalHrtf | None:
    """Complete the sphere from the estimates that lie beside `--out`, and write all its files."""
    out, estimates = arguments.out, estimates_beside(arguments.out)
    write_overview(tasks, estimates, failed)
    if len(failed) == len(tasks):
        warn(f"No task gave an estimate, so {out} was not written.", "error")
        return None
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
    if equaliser is not None:
        with about(arguments.equaliser):
            check_matching(personal.colour, equaliser, warn)
    write_personal_sofa(out, personal, equaliser)
    some = f"{len(personal.used)} of " * (len(personal.used) < len(tasks))
    say(f"Wrote the HRTF set {out}, from {some}{counted(len(tasks), 'take')}.")
    report, page = out.with_suffix(".html"), out.with_suffix(_LISTENING_SUFFIX)
    with ThreadPoolExecutor(1) as beside, threadpool_limits(1, "blas"):
        plotted = beside.submit(write_listener_page, report, personal, population, page.name)
        _write_for_listening(personal, equaliser, arguments)
        plotted.result()
    say(f"Open {report} to see the set, and how sure it is of each direction.")
    say(f"Open {page} to hear the set, and to test it blind.")
    return personal


def _write_for_listening(
    personal: PersonalHrtf, equaliser: Equaliser | None, arguments: Personalize
) -> None:
    out, room = arguments.out, arguments.chosen_room()
    folder, page = out.with_suffix(".players"), out.with_suffix(_LISTENING_SUFFIX)
    write_players(
        folder, personal.responses, out.stem, equaliser, personal.colour, room, arguments.apo_device
    )
    say(f"Files for Equalizer APO, HeSuVi, PipeWire and OpenAL are in {folder}.")
    if arguments.hesuvi is not None:
        write_hesuvi(arguments.hesuvi, personal.responses, equaliser, personal.colour, room)
        say(f"{arguments.hesuvi} belongs in HeSuVi's {HESUVI_FOLDERS[arguments.sample_rate]}.")
    sets, colours = {out.stem: personal.responses}, {out.stem: personal.colour}
    write_listening_page(page, sets, equaliser, colours, room, warn)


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
