"""This writes the listening page: its sets, its room, its test's directions and its scripts."""

import base64
import functools
import hashlib
import json
import warnings
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.conventions import SAMPLE_RATE, SPEED_OF_SOUND
from hrtf_jax.dsp.directions import angles_deg, even_sphere, regular_grid, to_degrees
from hrtf_jax.dsp.filtering import convolve
from hrtf_jax.errors import about, require
from hrtf_jax.io.equaliser import Colour, Equaliser
from hrtf_jax.io.sofa import Warn, checked_set
from hrtf_jax.listening.equalisation import filters_for
from hrtf_jax.listening.loudness import all_round, loudness
from hrtf_jax.listening.presets import LEVEL_RANGE_DB, Room
from hrtf_jax.listening.rooms import CROSSOVER_HZ, Acoustics, acoustics_of
from hrtf_jax.prior.models import shipped_population
from hrtf_jax.prior.population import Population, mean_hrirs
from hrtf_jax.report.listen.packing import packed, rounded, thinned
from hrtf_jax.report.page import asset, write_page

LISTENING_TITLE = "Listen to HRTF sets"
MEAN_LISTENER = "Mean listener"
_MAX_SETS = 8  # With the mean listener, one for each number key.
# The test's directions are clearly in front or behind, and where most sets were measured.
_LEAST_DEPTH, _ELEVATIONS_DEG = np.sin(np.radians(25)), (-31, 61)
_SHARED_DEG = 8  # How near to a direction every set must have one of its own.


def write_listening_page(
    path: Path,
    sets: Mapping[str, HrirSet],
    equaliser: Equaliser | None = None,
    colours: Mapping[str, Colour | None] | None = None,
    room: Room | None = None,
    warn: Warn = warnings.warn,
    population: Population | None = None,
) -> None:
    """Write a self-contained web page for hearing sets, and for comparing them blind.

    Args:
        path: The HTML file.
        sets: 1 to 8, by the names to show, at any rates and levels. The mean listener is added.
        equaliser: The headphones' equaliser, which the page can switch on and off.
        colours: What became of the microphones in each set, by the sets' names, to check the
            equaliser against.
        room: What the page starts in. By default it starts with none, and offers a living room.
        warn: Is told of what would make the comparison unfair or impossible.
        population: The model whose mean listener is added, in place of the shipped one.

    Raises:
        InputError: If a set's colour does not go with the equaliser.
    """
    require(1 <= len(sets) <= _MAX_SETS, f"There are {len(sets)} sets. Give 1 to {_MAX_SETS}.")
    rate = SAMPLE_RATE if next(iter(sets.values())).sample_rate == SAMPLE_RATE else 48_000
    population = population or shipped_population()
    named = [
        *sets.items(),
        (MEAN_LISTENER + " (built in)" * (MEAN_LISTENER in sets), _mean_listener(population)),
    ]
    offered, kept, described = room or Room(), [], []
    for name, responses in named:
        with about(name):
            require(
                np.isfinite(responses.hrirs).all() and responses.hrirs.any(),
                "is silent or holds NaN. Export it again.",
            )
            filters = _filters(name, equaliser, (colours or {}).get(name), rate, warn)
        responses = checked_set(responses, name, warn)
        kept.append(thinned(thinned(responses).resampled(rate)))
        acoustics = acoustics_of(offered, kept[-1])
        described.append({"name": name, **_of_set(kept[-1], acoustics, filters)})
    targets = _targets([one.directions for one in kept])
    if not all(targets):
        warn(
            "The page has no blind test, since the sets do not share directions both in front and "
            "behind. Leave out the set that has too few."
        )
    heard = json.dumps([(one["name"], one["hrirs"]) for one in described])
    data = {
        "id": hashlib.sha256(heard.encode()).hexdigest()[:16],
        "rate": rate,
        "sets": described,
        "room": {"on": room is not None, **_of_room(offered, acoustics, rate)},
        "targets": targets,
    }
    body = (
        f"<style>{asset('listen/page.css')}</style>\n{asset('listen/body.html')}"
        f'<script id="data" type="application/json">{_as_script(data)}</script>\n'
        f'<script type="importmap">{_as_script({"imports": _modules()})}</script>\n'
        '<script type="module">import "listen/main";</script>'
    )
    write_page(Path(path), LISTENING_TITLE, body)


@functools.lru_cache(1)
def _mean_listener(population: Population) -> HrirSet:
    return HrirSet(mean_hrirs(population, grid := regular_grid(5)), grid, SAMPLE_RATE)


def _filters(
    name: str, equaliser: Equaliser | None, colour: Colour | None, rate: int, warn: Warn
) -> Float[np.ndarray, "2 taps"] | None:
    if colour is not None and colour.microphones == "equalised":
        if equaliser is None:
            warn(
                f"{name} has a headphone equaliser built in, which favours it. Give the same one "
                "with --equaliser, and the other sets get it too."
            )
        return None
    return None if equaliser is None else filters_for(equaliser, colour, rate)


def _of_set(
    responses: HrirSet, acoustics: Acoustics, equaliser: Float[np.ndarray, "2 taps"] | None
) -> dict[str, Any]:
    """The gains make every set equally loud, over all directions, with the equaliser or without."""
    rate, diffuse = responses.sample_rate, all_round(responses)

    def gain(filters: Float[np.ndarray, "directions 2 taps"]) -> float:
        return float(loudness(filters, rate).mean() ** -0.5)

    return {
        "directions": responses.directions.astype(float).round(7).tolist(),
        "hrirs": packed(responses.hrirs),
        "gain": gain(diffuse),
        "equaliser": None if equaliser is None else packed(equaliser),
        "equalisedGain": None if equaliser is None else gain(convolve(diffuse, equaliser)),
        "tail": packed(acoustics.tail),
        "loudness": rounded(loudness(responses.hrirs, rate, CROSSOVER_HZ), 4),
        "diffuseLoudness": acoustics.diffuse_loudness,
        "tailLoudness": acoustics.tail_loudness,
    }


def _of_room(room: Room, acoustics: Acoustics, rate: int) -> dict[str, Any]:
    offsets, signs, gains, distance_m = acoustics.mirrors
    return {
        "name": room.name,
        "levelDb": float(room.level_db),
        "rangeDb": LEVEL_RANGE_DB,
        "distance": distance_m,
        "samplesPerMetre": rate / SPEED_OF_SOUND,
        "mirrors": list(zip(offsets.tolist(), signs.tolist(), gains.tolist(), strict=True)),
        "lowPass": packed(acoustics.low_pass),
        "highPass": packed(acoustics.high_pass),
    }


def _targets(grids: Sequence[Float[np.ndarray, "directions 3"]]) -> list[list[list[float]]]:
    """Choose directions in front and behind, in degrees, evenly spread where the sets allow."""
    targets = even_sphere(600)
    # The grid that fits the sphere worst has the last word.
    for grid in sorted(grids, key=lambda one: angles_deg(even_sphere(600), one).min(-1).mean()):
        targets = grid[np.unique((targets @ grid.T).argmax(-1))]
    shared = np.max([angles_deg(targets, grid).min(-1) for grid in grids], 0) <= _SHARED_DEG
    degrees, (low, high) = to_degrees(targets), _ELEVATIONS_DEG
    usable = shared & (degrees[:, 1] > low) & (degrees[:, 1] < high)
    return [degrees[usable & (sign * targets[:, 0] > _LEAST_DEPTH)].tolist() for sign in (1, -1)]


def _modules() -> dict[str, str]:
    """Give addresses that hold the script itself, since a page on disk may load no other file."""
    scripts = {one.name: one for one in files(__package__).iterdir() if one.name.endswith(".js")}
    return {
        f"listen/{name.removesuffix('.js')}": "data:text/javascript;charset=utf-8;base64,"
        + base64.b64encode(scripts[name].read_bytes()).decode()
        for name in sorted(scripts)
    }


def _as_script(value: object) -> str:
    """Give JSON in which no name can end the script element."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
