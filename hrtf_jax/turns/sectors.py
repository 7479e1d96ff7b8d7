"""This sorts a followed turn by azimuth, into the direct sound of each sector."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy import fft, ndimage

from hrtf_jax.dsp.conventions import SAMPLE_RATE, SPEED_OF_SOUND
from hrtf_jax.dsp.directions import wrapped
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.estimation.delay.segments import Segments
from hrtf_jax.programs import OnDevices
from hrtf_jax.turns.follow import Followed, padded_shares
from hrtf_jax.turns.pooling import TAPS, Sectors, sectors_of, window_to

AZIMUTHS_DEG = np.arange(0, 360, 5)
_DISTANCE = 1.5 / SPEED_OF_SOUND * SAMPLE_RATE  # The usual one, in samples. A take does not tell.
# The rest were chosen, then checked on the validation listeners.
_REACH_DEG = 6.0  # On either side. The far ear's paths cancel each other in a wider sector.
_LEAST_SEGMENTS = 0.5
_WINDOW_TAPS = (32, 88)  # The shortest, and the longest.
_FIRST_ECHO, _ECHO_RISE, _ECHO_LEVEL = 16, 2.5, 0.015  # Over the decay so far, and over the peak.
_ECHO_HZ, _ECHO_SMOOTHING = (1_000, 2_500), 2.0
_LEAN_RIDGE = 0.02  # Against a lean that too short an arc cannot show.


class ByAzimuth(NamedTuple):
    """These are a turn's sectors, at `AZIMUTHS_DEG`."""

    sectors: Sectors
    reached: Bool[np.ndarray, "sectors"]
    itd: Float[np.ndarray, "sectors"]  # In samples.
    early_echo: int | None  # Taps to a reflection that even the shortest window lets in.


def by_azimuth(
    turn: Followed, cleared: Segments, used: Bool[np.ndarray, "segments"], on_devices: OnDevices
) -> ByAzimuth:
    """`cleared` has the delays taken out."""
    away = np.abs(wrapped(turn.pose.azimuth_deg - AZIMUTHS_DEG[:, None]))
    shares = used * np.maximum(1 - away / _REACH_DEG, 0)

    def under(end: float) -> tuple[Sectors, np.ndarray]:
        call = cleared, 0 * turn.delays, padded_shares(shares, cleared), window_to(end)
        return jax.tree.map(lambda rows: rows[: len(shares)], on_devices(sectors_of, [call])[0])

    shortest, longest = _WINDOW_TAPS
    (spectra, variance), taps = under(longest)
    if echo := _first_echo(taps):
        (spectra, variance), _ = under(max(echo, shortest))
    left, right = turn.delays[:, : len(used)]
    further = (
        1 + _lean(turn.pose.azimuth_deg[used], (left + right)[used] / 2)[:, None, None] / _DISTANCE
    )
    return ByAzimuth(
        Sectors(spectra * further, variance * further**2),
        shares.sum(-1) > _LEAST_SEGMENTS,
        shares @ (right - left) / (shares.sum(-1) + 1e-9),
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
    azimuth_deg: Float[np.ndarray, "n"], delay: Float[np.ndarray, "n"]
) -> Float[np.ndarray, "sectors"]:
    """Say how many samples further away a head off the chair's axis is at each azimuth."""

    def circle(degrees: np.ndarray) -> np.ndarray:
        return np.stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))], -1)

    # The clocks' drift is a line in time.
    design = np.column_stack([circle(azimuth_deg), np.vander(np.linspace(-1, 1, len(delay)), 2)])
    ridge = len(delay) * np.diag([_LEAN_RIDGE, _LEAN_RIDGE, 1e-6, 0])
    return circle(AZIMUTHS_DEG) @ np.linalg.solve(design.T @ design + ridge, design.T @ delay)[:2]
