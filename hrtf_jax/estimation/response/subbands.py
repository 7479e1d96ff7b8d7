"""The two signals, reduced to what the least-squares problem of each subband needs.

A recording is linear in the BRIR, so correlations hold all that it says about it. Their size does
not depend on its length: the fast method compiles once, and only this step grows with the length.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Complex, Float
from scipy import fft

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt, ramp
from hrtf_jax.estimation.preparation.prepare import RESPONSE_TAPS, Prepared

DECIMATION = 32
SPACING = 48  # Bands are centred on multiples of the sample rate over this, 0 Hz to Nyquist.
BANDS = SPACING // 2 + 1
BAND_TAPS = RESPONSE_TAPS // DECIMATION
CENTRES_HZ = np.arange(BANDS) * SAMPLE_RATE / SPACING
# In cycles per subband sample. Neighbouring bands meet at 1/3 and cross-fade around it.
_FLAT = 0.385
_CROSSFADE = (0.375, 2 / 3 - 0.375)
_RINGING = 12  # Subband samples next to a cut, which the band filter has mixed with silence.
_MOMENT, _QUIET_SHARE = 48, 0.05  # Noise shows in this share of 35 ms moments, between words.


class Correlations(NamedTuple):
    """Per band. With A the convolution with the source over what was recorded, and y the recording:

    AᴴA is a Toeplitz matrix less the rows just before and after the recording, and `cross` is Aᴴy.
    """

    auto: Complex[Array, "bands taps"]
    edges: Complex[Array, "2 bands taps"]  # The source up to the recording's start, and its end.
    cross: Complex[Array, "2 bands taps"]
    energy: Float[Array, "2 bands"]
    quiet_power: Float[Array, "bands"]  # Of the recording's quietest moments.
    samples: Float[Array, ""]


def correlate(task: Prepared) -> Correlations:
    length = len(task.source)
    time = np.arange(length, dtype=np.float32)
    fade = ramp(np.minimum(time - task.recorded_from, time[::-1]), 0, 4 * DECIMATION)
    source = _split(task.source * ramp(time[::-1], 0, 4 * DECIMATION))
    recording = _split(task.recording * fade)
    start = task.recorded_from // DECIMATION + _RINGING
    stop = length // DECIMATION - _RINGING
    # The band filter rings ahead of the source's start, and that wraps round to the end.
    lead = min(BAND_TAPS, start + _RINGING)
    source = excerpt(np.roll(source, _RINGING, -1), start + _RINGING - lead, stop + _RINGING)
    source = excerpt(source, lead - BAND_TAPS, source.shape[-1])
    recording = recording[..., start:stop]
    size = fft.next_fast_len(source.shape[-1] + BAND_TAPS)
    played = fft.fft(source, size)
    heard = fft.fft(excerpt(recording, -BAND_TAPS, size - BAND_TAPS))
    power = np.abs(recording) ** 2
    moments = (
        power[..., : (stop - start) // _MOMENT * _MOMENT]
        .reshape(2, BANDS, -1, _MOMENT)
        .mean((0, -1))
    )
    fields = (
        fft.ifft(played * played.conj())[:, :BAND_TAPS],
        np.stack([source[:, :BAND_TAPS], source[:, -BAND_TAPS:]]),
        fft.ifft(heard * played.conj())[..., :BAND_TAPS],
        power.sum(-1),
        np.quantile(moments, _QUIET_SHARE, -1).astype(np.float32),
        np.float32(stop - start),
    )
    return Correlations(*(np.array(field) for field in fields))  # type: ignore[arg-type]


def synthesis_weights(taps: int) -> tuple[np.ndarray, np.ndarray]:
    """How to join band spectra of `taps` bins into one full-band spectrum.

    Returns, for each full-band bin, the flat indices of its two band bins and their weights.
    """
    bins = np.arange(taps * DECIMATION // 2 + 1)
    spacing = taps * DECIMATION // SPACING
    band = np.minimum(bins // spacing + np.array([[0], [1]]), BANDS)
    offset = bins - band * spacing
    weight = ramp(np.abs(offset) / taps, *_CROSSFADE)
    return np.minimum(band, BANDS - 1) * taps + offset % taps, weight.astype(np.float32)


def _split(signal: Float[np.ndarray, "*n t"]) -> Complex[np.ndarray, "*n bands frames"]:
    frames = 3 * fft.next_fast_len((signal.shape[-1] // DECIMATION + 8 * _RINGING) // 3, True)
    size = frames * DECIMATION
    spectrum = fft.rfft(signal, size)
    offsets = np.rint(fft.fftfreq(frames) * frames).astype(int)
    bins = (np.arange(BANDS)[:, None] * (size // SPACING) + offsets) % size
    bands = spectrum[..., np.minimum(bins, size - bins)]
    np.conjugate(bands, out=bands, where=bins > size // 2)
    bands *= ramp(np.abs(offsets) / frames, 0.5, _FLAT).astype(np.float32)
    return fft.ifft(bands)
