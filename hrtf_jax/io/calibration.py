"""This reads the response of a microphone or a loudspeaker, as audio or as a text curve."""

from pathlib import Path

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.core import Audio
from hrtf_jax.dsp.alignment import minimum_phase
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt
from hrtf_jax.errors import require
from hrtf_jax.io.audio import read_audio
from hrtf_jax.io.curves import CURVE_SUFFIXES, read_curve

_TAPS = 8192
_DEEPEST_DB = 60  # Below the curve's top. Chosen by what it means, and not tuned.


def read_calibration(path: Path, right: Path | None = None) -> Audio:
    """Read a response. With `right`, the two files are of the left and the right microphone."""
    if right is None:
        if path.suffix.lower() not in CURVE_SUFFIXES:
            return read_audio(path)
        hz, levels_db = read_curve(path)
        return Audio(np.stack([_response(hz, side) for side in levels_db]), SAMPLE_RATE)
    first, second = pair = read_calibration(path), read_calibration(right)
    require(
        len(first.samples) == len(second.samples) == 1 and first.sample_rate == second.sample_rate,
        f"{path} and {right}: are not two mono responses at one sample rate. Export them alike, "
        "or give a file that has both microphones alone.",
    )
    length = max(one.samples.shape[-1] for one in pair)
    return Audio(np.vstack([excerpt(one.samples, 0, length) for one in pair]), first.sample_rate)


def _response(
    hz: Float[np.ndarray, "n"], level_db: Float[np.ndarray, "n"]
) -> Float[np.ndarray, "taps"]:
    """Make it minimum-phase, as microphones are. Beyond the curve's ends its level is held."""
    grid = fft.rfftfreq(4 * _TAPS, 1 / SAMPLE_RATE)
    fine_db = np.interp(np.log(grid + 1), np.log(hz + 1), level_db)
    magnitude = 10 ** (np.maximum(fine_db, fine_db.max() - _DEEPEST_DB) / 20)
    return fft.irfft(minimum_phase(magnitude))[:_TAPS].astype(np.float32)
