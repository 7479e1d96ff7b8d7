"""This finds the room's late sound, where there is any.

It comes from all sides, so whatever the direction it is equally loud in the two ears, and unrelated
between them in the treble. A booth has none: what follows its direct sound is the division's error.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from hrtf_jax.checks.evidence.rough_response import REACH, RoughResponse
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import frame_spectra, local_mean, power_of

_FRAME, _HOP, _BINS = 1024, 256, 288  # Up to 12.4 kHz.
HZ = fft.rfftfreq(_FRAME, 1 / SAMPLE_RATE)[:_BINS]
_CENTRE = (REACH - _FRAME // 2) // _HOP  # The frame on the arrival.
_PART = 4  # Frames that overlap, and so count as one.
_LATE = np.arange(_PART, _CENTRE // _PART * _PART)  # From 23 ms on.
# The rest were tuned on the validation listeners, in rooms from bare to anechoic.
_EDGES = np.searchsorted(HZ, [100, 350, 700, 1_400, 2_800, 5_600, 9_000])
_NEIGHBOURS, _OVER_FLOOR = 5, 3
_DEEPEST = 2e-3  # Of the direct sound's power. Sway smears it up to this, with no room at all.
_FEWEST_POINTS = 30


class LateSound(NamedTuple):
    """This is that sound over time and frequency, in independent parts of 23 ms."""

    spectra: Complex[np.ndarray, "2 parts frames f"]
    power: Float[np.ndarray, "2 parts frames f"]  # Less the floor, and with the ears' colours.
    weight: Float[np.ndarray, "parts frames f"]  # With which all points that stand out count alike.

    def band_powers(self) -> Float[np.ndarray, "parts 2 bands"]:
        """Give weighted powers in octaves from 100 Hz to 9 kHz, less those near the floor."""
        powers = np.add.reduceat(np.sum(self.power * self.weight, 2), _EDGES, -1)[..., :-1]
        points = np.add.reduceat(np.count_nonzero(self.weight, (0, 1)), _EDGES)[:-1]
        return powers[..., points >= _FEWEST_POINTS].swapaxes(0, 1)


def late_sound(response: RoughResponse) -> LateSound:
    spectra = frame_spectra(response.taps, _FRAME, _HOP)[..., :_BINS]
    power = power_of(spectra)
    around = local_mean(power, _NEIGHBOURS, _NEIGHBOURS)
    # The division's error rings as far ahead of the arrival as after it.
    ahead, late = around[:, _CENTRE - _LATE], _CENTRE + _LATE
    floor = np.maximum(ahead, ahead.mean(1, keepdims=True)) + _DEEPEST * around[:, [_CENTRE]]
    clear = (around[:, late] > _OVER_FLOOR * floor).all(0)
    weight = clear / (np.sqrt(around[:, late].prod(0)) + 1e-30)
    colour = response.colour_at(HZ)
    sound = (power[:, late] - ahead) * (colour / colour[::-1]).astype(np.float32)[:, None]
    fields = spectra[:, late], sound, weight
    return LateSound(*(one.reshape(*one.shape[:-2], -1, _PART, _BINS) for one in fields))


def level_differences_db(powers: Float[np.ndarray, "*n 2 bands"]) -> Float[np.ndarray, "*n bands"]:
    """Give the left ear's level over the right's, from sums of `band_powers`."""
    levels = 10 * np.log10(np.maximum(powers, 1e-9))
    return levels[..., 0, :] - levels[..., 1, :]
