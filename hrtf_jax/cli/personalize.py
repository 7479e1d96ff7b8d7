"""This runs `hrtf-jax personalize`."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from hrtf_jax import __version__
from hrtf_jax.cli.arguments import Personalize
from hrtf_jax.cli.console import say, warn
from hrtf_jax.cli.estimating import estimate_tasks, one_task, ready_for, settings_from
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import Turn
from hrtf_jax.errors import InputError, about, require
from hrtf_jax.estimation.result import Failure
from hrtf_jax.execution.records import read_outcome
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.execution.settings import Settings
from hrtf_jax.io.atomic import require_replaceable
from hrtf_jax.io.equaliser import Colour, Equaliser, read_equaliser
from hrtf_jax.io.task_json import checked_turn
from hrtf_jax.io.tasks import TaskFiles, find_tasks
from hrtf_jax.io.text import counted
from hrtf_jax.listening.equalisation import built_in, check_matching
from hrtf_jax.listening.export import check_brief, write_draws, write_personal_sofa
from hrtf_jax.listening.players import (
    HESUVI_FOLDERS,
    write_hesuvi,
    write_players,
)
from hrtf_jax.prior.population import Population, load_population
from hrtf_jax.prior.small_populations import ENOUGH_LISTENERS, listeners_in
from hrtf_jax.report.listen.page import LISTENING_TITLE, write_listening_page
from hrtf_jax.report.listener_page import TITLE, write_listener_page
from hrtf_jax.report.overview import Failures, write_overview
from hrtf_jax.sphere.advice import in_words
from hrtf_jax.sphere.draws import draw_hrtfs, require_drawable
from hrtf_jax.sphere.listener import PersonalHrtf, check_grid, personalize_hrtf

_LISTENING_SUFFIX = ".listen.html"


def run(arguments: Personalize) -> int:
    out, hesuvi = arguments.out, arguments.hesuvi
    require(out.suffix.lower() == ".sofa", f"{out}: is not a SOFA name. End --out in .sofa.")
    require(hesuvi is None or hesuvi.suffix.lower() == ".wav", f"{hesuvi}: must end in .wav.")
    require_replaceable(out.with_suffix(".html"), TITLE)
    require_replaceable(out.with_suffix(_LISTENING_SUFFIX), LISTENING_TITLE)
    arguments.chosen_room()  # A wrong one is refused before the tasks are estimated.
    tasks, estimates = _tasks(arguments), estimates_beside(out)
    check_grid(arguments.grid_deg)
    population = load_population(arguments.population)
    settings = _settings(arguments, population)
    if settings.sphere_prior == "gaussian":
        population = population.having(score_prior=None)
    rate = arguments.sample_rate or settings.sample_rate
    require(
        hesuvi is None or rate in HESUVI_FOLDERS,
        f"HeSuVi cannot load a set at {rate} Hz. Add --sample-rate 48000, or leave out --hesuvi.",
    )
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
    failed = estimate_tasks(tasks, estimates, arguments, settings, population)
    if (personal := write_set(arguments, tasks, failed, population, settings, equaliser)) is None:
        return 1
    if arguments.draws:
        drawn = draw_hrtfs(arguments.draws, personal, seed=settings.seed)
        write_draws(folder := out.with_suffix(".draws"), drawn, personal.colour)
        say(f"Wrote {counted(arguments.draws, 'set')} drawn from the posterior to {folder}.")
    say(in_words(personal.next_direction))
    return int(bool(failed))


def _settings(arguments: Personalize, population: Population) -> Settings:
    networked = population.score_prior is not None
    settings = settings_from(
        arguments,
        Settings(sphere_prior="score" if networked else "gaussian"),
        sphere_prior=arguments.sphere_prior,
        # The flag is the set's alone, so that another rate needs no new estimates.
        sample_rate=SAMPLE_RATE if arguments.sample_rate else None,
    )
    require(
        networked or settings.sphere_prior == "gaussian",
        f"{arguments.population}: has no network, so the sphere's prior cannot be score. Choose "
        "gaussian, or a model from train --whole-heads.",
    )
    return settings


@threadpool_limits.wrap(1, "blas")  # Its own threads make better use of the cores.
def write_set(
    arguments: Personalize,
    tasks: Sequence[TaskFiles],
    failed: Failures,
    population: Population,
    settings: Settings,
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
        sample_rate=arguments.sample_rate or settings.sample_rate,
        grid_deg=arguments.grid_deg,
        diffuse_field=arguments.diffuse_field,
        population=population,
    )
    for message in personal.warnings:
        warn(message)
    origins = _models_in_words(arguments, personal, population, settings)
    if arguments.equaliser and equaliser is not None:
        with about(arguments.equaliser):
            check_matching(personal.colour, equaliser, warn)
        origins.insert(0, built_in(arguments.equaliser.resolve().name, equaliser, personal.colour))
        say(origins[0])
    write_personal_sofa(out, personal, equaliser, origins)
    some = f"{len(personal.used)} of " * (len(personal.used) < len(tasks))
    say(f"Wrote the HRTF set {out}, from {some}{counted(len(tasks), 'take')}.")
    report, page = out.with_suffix(".html"), out.with_suffix(_LISTENING_SUFFIX)
    with ThreadPoolExecutor(1) as beside:
        plotted = beside.submit(
            write_listener_page,
            report,
            personal,
            population,
            page.name,
            origins + _room_in_words(arguments),
        )
        _write_for_listening(personal, population, equaliser, arguments)
        plotted.result()
    say(f"Open {report} to see the set, and how sure it is of each direction.")
    say(f"Open {page} to hear the set, and to test it blind.")
    return personal


def _models_in_words(
    arguments: Personalize, personal: PersonalHrtf, population: Population, settings: Settings
) -> list[str]:
    """Say what made the set. A user's model goes by its name alone, since sets are passed on."""
    prior = arguments.prior.resolve().name if arguments.prior else settings.prior
    model = arguments.population.resolve().name if arguments.population else "default"
    kind = "a score prior over whole heads" if personal.posterior.prior else "a Gaussian model"
    sentences = []
    if personal.stills:
        sentences += [f"Still takes had the {settings.method} method, with the prior '{prior}'."]
    if personal.turns:
        sentences += [f"Turns were followed with the Gaussian of '{model}', and no score prior."]
    sentences += [f"hrtf_jax {__version__} completed the sphere by {kind} ('{model}')."]
    if not personal.posterior.prior and (count := listeners_in(population)) < ENOUGH_LISTENERS:
        sentences += [f"That has only {count} listeners, so the shipped model was mixed in."]
    return sentences


def _room_in_words(arguments: Personalize) -> list[str]:
    room = (
        f"The players' files have the room {arguments.room} at {arguments.room_db:+g} dB in them."
    )
    return [room] * bool(arguments.room)


def _write_for_listening(
    personal: PersonalHrtf,
    population: Population,
    equaliser: Equaliser | None,
    arguments: Personalize,
) -> None:
    out, room = arguments.out, arguments.chosen_room()
    folder, page = out.with_suffix(".players"), out.with_suffix(_LISTENING_SUFFIX)
    write_players(
        folder, personal.responses, out.stem, equaliser, personal.colour, room, arguments.apo_device
    )
    say(f"Files for Equalizer APO, HeSuVi, PipeWire and OpenAL are in {folder}.")
    if arguments.hesuvi is not None:
        rate = round(personal.responses.sample_rate)
        write_hesuvi(arguments.hesuvi, personal.responses, equaliser, personal.colour, room)
        say(f"{arguments.hesuvi} belongs in HeSuVi's {HESUVI_FOLDERS[rate]}.")
    sets, colours = {out.stem: personal.responses}, {out.stem: personal.colour}
    write_listening_page(page, sets, equaliser, colours, room, warn, population)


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
