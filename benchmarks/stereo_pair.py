"""A take in which both loudspeakers of a stereo pair play, where one should have."""

import numpy as np

from benchmarks.signals import Signal
from hrtf_jax.dsp.directions import Direction, to_degrees, to_vectors
from hrtf_jax.dsp.filtering import convolve
from hrtf_jax.io.sofa import HrirSet
from hrtf_jax.simulation.home import small_loudspeaker
from hrtf_jax.simulation.room import binaural_response
from hrtf_jax.simulation.tasks import ROOMS, Conditions, Simulated, as_recorded, draw_scene

_APART_DEG = (45, 75)
_CLEARANCE_M = 0.4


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
