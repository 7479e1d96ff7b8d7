"""Where a codec or a filter cut the recording off, though the source went on."""

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import block_means, frame_spectra
from hrtf_jax.dsp.fourier import power_of

_FRAME, _MAX_FRAMES, _BANDS = 1024, 512, 256
_BAND_HZ = SAMPLE_RATE / 2 / _BANDS
_EDGES = np.arange(round(3_000 / _BAND_HZ), round(20_400 / _BAND_HZ))
_BELOW, _ABOVE = np.arange(-6, -1), np.arange(2, 40)  # Bands from an edge.
_LAST = round(21_000 / _BAND_HZ)  # Above, resamplers cut off too.
# On the validation listeners, heads fell by up to 15 dB, or 23 dB at 20 kHz, and codecs by 40.
_FALL_DB = np.where(_EDGES * _BAND_HZ < 19_500, 23, 30)


def cutoff_hz(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "t"]) -> float:
    """The lowest frequency at which the level falls at once and stays down, or infinity."""
    hop = max(len(source) // _MAX_FRAMES, _FRAME)
    played, heard = (power_of(frame_spectra(one, _FRAME, hop)) for one in (source, recording))
    heard = heard.sum(0)
    # Some codecs let the loudest moments through, which the median ignores.
    fall = np.maximum(_fall_db(np.sort(heard.T)[:, len(heard) // 2]), _fall_db(heard.mean(0)))
    steep = fall - np.maximum(_fall_db(played.mean(0)), 0) > _FALL_DB
    return float(_EDGES[steep.argmax()] * _BAND_HZ) if steep.any() else np.inf


def _fall_db(power: Float[np.ndarray, "f"]) -> Float[np.ndarray, "edges"]:
    level = 10 * np.log10(block_means(power[:-1], _BANDS) + 1e-20)
    above = level[np.minimum(_EDGES[:, None] + _ABOVE, _LAST)]
    return np.median(level[_EDGES[:, None] + _BELOW], -1) - above.max(-1)
