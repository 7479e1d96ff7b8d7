"""This sorts a moving head's segments by direction, into the direct sound of each sector.

Reflections from the floor and the ceiling keep their delay as the head turns, so they stand out in
the sum over all sectors, and the window ends before the first. A head that is off the chair's axis
moves towards the loudspeaker and away again, and that change of level is undone.
"""

import functools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy import fft, ndimage

from hrtf_jax.dsp.conventions import SAMPLE_RATE, SPEED_OF_SOUND
from hrtf_jax.dsp.directions import angles_deg, even_sphere, normalised, ring, tilted
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.estimation.delay.segments import Segments
from hrtf_jax.programs import OnDevices
from hrtf_jax.turns.hearing import Followed
from hrtf_jax.turns.pooling import TAPS, Sectors, sectors_of, summed, window_to

AZIMUTHS_DEG = np.arange(0, 360, 5)
_SEGMENTS_AT_ONCE = 2048  # Which bounds the memory.
DISTANCE = 1.5 / SPEED_OF_SOUND * SAMPLE_RATE  # The usual one, in samples. A take does not tell.
# The rest were chosen, then checked on the validation listeners.
_SPHERE_SECTORS = 400  # They are 10 degrees apart.
# In steps of each grid. The far ear's paths cancel each other in a wider sector.
_RING_REACH, _SPHERE_REACH = 1.2, 0.8
_LEAST_SEGMENTS = 0.5
_WINDOW_TAPS = (32, 88)  # The shortest, and the longest.
_FIRST_ECHO, _ECHO_RISE, _ECHO_LEVEL = 16, 2.5, 0.015  # Over the decay so far, and over the peak.
_ECHO_HZ, _ECHO_SMOOTHING = (1_000, 2_500), 2.0
_LEAN_RIDGE = 0.02  # Against a lean that too short an arc cannot show.


class Grid(NamedTuple):
    """A grid is the centres of sectors, which lie about a step from their neighbours."""

    centres: Float[np.ndarray, "sectors 3"]
    step_deg: float
    reach: float  # In steps, to a sector's edge.
    blurred: bool  # Whether the sectors are so narrow that neighbours share their levels.

    @property
    def steps_apart(self) -> Float[np.ndarray, "sectors sectors"]:
        return angles_deg(self.centres, self.centres) / self.step_deg


def ring_grid(elevation_deg: float, pitch_deg: float) -> Grid:
    centres = tilted(ring(AZIMUTHS_DEG, elevation_deg), pitch_deg)
    return Grid(centres, float(angles_deg(centres[0], centres)[1]), _RING_REACH, True)


def sphere_grid() -> Grid:
    step_deg = np.degrees(np.sqrt(4 * np.pi / _SPHERE_SECTORS))
    return Grid(even_sphere(_SPHERE_SECTORS), step_deg, _SPHERE_REACH, False)


class ByDirection(NamedTuple):
    """These are the sectors of a grid, as the segments that fell into each show it."""

    grid: Grid
    sectors: Sectors
    reached: Bool[np.ndarray, "sectors"]
    directions: Float[np.ndarray, "sectors 3"]  # The mean of those segments'.
    itd: Float[np.ndarray, "sectors"]  # In samples.
    early_echo: int | None  # Taps to a reflection that even the shortest window lets in.


def by_direction(
    turn: Followed,
    cleared: Segments,
    used: Bool[np.ndarray, "segments"],
    grid: Grid,
    on_devices: OnDevices,
) -> ByDirection:
    """`cleared` has the delays taken out."""
    left, right = turn.delays
    values = np.column_stack([turn.directions, right - left, np.ones(len(used))])

    def sums_from(start: int) -> tuple:
        some = slice(start, start + _SEGMENTS_AT_ONCE)
        away = angles_deg(grid.centres, turn.directions[some]) / grid.step_deg
        shares = (used[some] * np.maximum(1 - away / grid.reach, 0)).astype(np.float32)
        return summed(Segments(*(one[:, some] for one in cleared)), shares), shares @ values[some]

    parts = map(sums_from, range(0, len(used), _SEGMENTS_AT_ONCE))
    sums, totals = functools.reduce(functools.partial(jax.tree.map, np.add), parts)
    shortest, longest = _WINDOW_TAPS
    (((spectra, variance), taps),) = on_devices(sectors_of, [(sums, window_to(longest))])
    if echo := _first_echo(np.asarray(taps)):
        (((spectra, variance), _),) = on_devices(
            sectors_of, [(sums, window_to(max(echo, shortest)))]
        )
    lean = _lean(turn.directions[used], (left + right)[used] / 2)
    further = 1 + (grid.centres @ lean)[:, None, None] / DISTANCE
    return ByDirection(
        grid,
        Sectors(spectra * further, variance * further**2),
        totals[:, -1] > _LEAST_SEGMENTS,
        normalised(totals[:, :3]),
        totals[:, 3] / (totals[:, -1] + 1e-9),
        echo if echo and echo < shortest else None,
    )


def _first_echo(taps: Float[np.ndarray, "sectors 2 taps"]) -> int | None:
    """The floor's and the ceiling's keep their delay through a turn, so they add up."""
    hz = fft.rfftfreq(len(TAPS), 1 / SAMPLE_RATE)
    envelope = np.abs(fft.ifft(fft.rfft(taps) * ramp(hz, *_ECHO_HZ), len(TAPS))) ** 2
    power = ndimage.gaussian_filter1d(envelope.sum((0, 1)), _ECHO_SMOOTHING, mode="wrap")
    later = power[_FIRST_ECHO : _WINDOW_TAPS[1]]
    rises = (later > _ECHO_RISE * np.minimum.accumulate(later)) & (
        later > _ECHO_LEVEL * power.max()
    )
    return _FIRST_ECHO + int(rises.argmax()) if rises.any() else None


def _lean(
    directions: Float[np.ndarray, "n 3"], delay: Float[np.ndarray, "n"]
) -> Float[np.ndarray, "3"]:
    """Say how many samples further away a head off its axis is from a source along each axis."""
    # The clocks' drift is a line in time.
    design = np.column_stack([directions, np.vander(np.linspace(-1, 1, len(delay)), 2)])
    ridge = len(delay) * np.diag([*[_LEAN_RIDGE] * 3, 1e-6, 0])
    return np.linalg.solve(design.T @ design + ridge, design.T @ delay)[:3]
