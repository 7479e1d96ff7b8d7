"""Takes in which both loudspeakers of a stereo pair play, where one should have: is it named?"""

from pathlib import Path

import numpy as np
import tyro

from benchmarks.faultless import LABORATORIES, HeldOut, held_out
from benchmarks.signals import Signal
from hrtf_jax import configure_jax, estimate_batch
from hrtf_jax.cli.console import warn
from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import Direction, to_degrees, to_vectors
from hrtf_jax.dsp.filtering import convolve
from hrtf_jax.findings import DISQUALIFYING, Code, has
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.simulation.home import small_loudspeaker
from hrtf_jax.simulation.room import binaural_response
from hrtf_jax.simulation.tasks import (
    ROOMS,
    Conditions,
    Simulated,
    as_recorded,
    draw_scene,
    drawn_source,
    find_clips,
)

TASKS = 30
_APART_DEG = (45, 75)
_CLEARANCE_M = 0.4


def main(data: Path, split: HeldOut = "test") -> None:
    """Print the table. DATA holds the five laboratories and speech/."""
    configure_jax()
    laboratories = [held_out(data / name, split) for name in LABORATORIES]
    clips, rows = find_clips(data / "speech", warn), []
    for name, azimuth_deg, stated_deg in (
        ("Between them", 30, 0),
        ("Between them", 30, 30),
        ("The left one", 0, 0),
    ):
        given = []
        for n in range(TASKS):
            rng, listeners = np.random.default_rng([4, n]), laboratories[n % len(laboratories)]
            conditions = Conditions("living-room", 35, small_loudspeaker=bool(n % 2))
            listener, source = listeners[n // 5 % len(listeners)], drawn_source(rng, clips, 4)
            task = both_loudspeakers(rng, listener, source, conditions, azimuth_deg, 0.05)
            given.append((task.recording, source, SAMPLE_RATE, (stated_deg, 0)))
        found = [one.findings for one in estimate_batch(given)]
        counts = (
            sum(has(one, *codes) for one in found)
            for codes in ([Code.TWO_LOUDSPEAKERS], DISQUALIFYING)
        )
        rows.append((name, stated_deg, TASKS, *counts))
    print(
        markdown_table(
            ("The listener faces", "Stated azimuth", "Takes", "Named", "Left out of a set"), rows
        )
    )


def both_loudspeakers(
    rng: np.random.Generator,
    listener: HrirSet,
    source: Signal,
    conditions: Conditions,
    azimuth_deg: float,
    off_centre_m: float,
) -> Simulated:
    """The left one is at the azimuth, and has the truth. The distances differ by that RMS."""
    while True:
        ranges, towards = ROOMS[conditions.room], to_vectors((azimuth_deg, 0))
        scene, index = draw_scene(rng, ranges, listener.directions, towards)
        distance = np.linalg.norm(scene.source - scene.listener) + off_centre_m * rng.normal()
        right = to_vectors((azimuth_deg - rng.uniform(*_APART_DEG), 0))
        place = scene.listener + distance * right @ scene.head_axes
        if (place > _CLEARANCE_M).all() and (place < scene.size - _CLEARANCE_M).all():
            break
    played = convolve(source, small_loudspeaker(rng)) if conditions.small_loudspeaker else source
    heard = np.sum(
        [
            convolve(played, binaural_response(one, listener))[:, : len(source)]
            for one in (scene, scene._replace(source=place))
        ],
        0,
    )
    truth = HrirSet(listener.hrirs[[index]], listener.directions[[index]], listener.sample_rate)
    direction = Direction(*to_degrees(truth.directions[0]).tolist())
    return Simulated(as_recorded(rng, heard, conditions), source, direction, truth, scene)


if __name__ == "__main__":
    tyro.cli(main)
