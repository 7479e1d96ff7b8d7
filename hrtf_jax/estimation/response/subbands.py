"""This reduces the two signals to what the least-squares problem of each subband needs.

A recording is linear in the BRIR, so correlations hold all that it says about it. Their size does
not depend on its length: the fast method compiles once, and only this step grows with the length.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from hrtf_jax.dsp.conventions import SAMPLE_RATE, namespace
from hrtf_jax.dsp.filtering import excerpt, power_of, quantile_of_finite, ramp
from hrtf_jax.dsp.padded import cut, faded_outside
from hrtf_jax.estimation.preparation.prepare import RESPONSE_TAPS, Count, Padded, Prepared
from hrtf_jax.programs import Program, storable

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
_FADE = 4 * DECIMATION
# In subband samples: a transform, the 3.6 s that it adds to the sums, and what precedes those. What
# is left after them, and before their `BAND_TAPS` of history, is room for the band filter to ring.
_FRAMES, _BLOCK, _HISTORY = 6144, 103 * _MOMENT, BAND_TAPS + 98
_SAMPLES = _FRAMES * DECIMATION


class Correlations(NamedTuple):
    """These are per band. A convolves with the source over what was recorded, and y is that:

    AᴴA is a Toeplitz matrix less the rows just before and after the recording, and `cross` is Aᴴy.
    """

    auto: Complex[Array, "bands taps"]
    edges: Complex[Array, "2 bands taps"]  # The source up to the recording's start, and its end.
    cross: Complex[Array, "2 bands taps"]
    energy: Float[Array, "2 bands"]
    quiet_power: Float[Array, "bands"]  # Of the recording's quietest moments.
    samples: Float[Array, ""]

    @classmethod
    def blank(cls) -> "Correlations":
        taps, energy = (
            np.zeros((2, BANDS, BAND_TAPS), np.complex64),
            np.zeros((2, BANDS), np.float32),
        )
        return cls(taps[0], taps, taps, energy, energy[0], np.zeros((), np.float32))  # type: ignore[arg-type]


class _Sums(NamedTuple):
    """These are the first fields of the `Correlations`, over the blocks so far."""

    auto: Complex[Array, "bands taps"]
    edges: Complex[Array, "2 bands taps"]
    cross: Complex[Array, "2 bands taps"]
    energy: Float[Array, "2 bands"]


class _Span(NamedTuple):
    """A span is counted in subband samples."""

    begin: Any  # Of the source that reverberates into the recording.
    start: Any  # Of the recording.
    stop: Any

    @classmethod
    def of(cls, recorded_from: Count, length: Count) -> "_Span":
        start = recorded_from // DECIMATION + _RINGING
        # The band filter rings ahead of the source.
        begin = namespace(start).maximum(start - BAND_TAPS, -_RINGING)
        return cls(begin, start, length // DECIMATION - _RINGING)

    def first_of(self, block: Count) -> Count:
        """Say where a block's transform begins. Bands keep their phase over 3 subband samples."""
        return self.begin // 3 * 3 + block * _BLOCK - _HISTORY

    @property
    def blocks(self) -> Any:
        return -((self.first_of(0) + _HISTORY - self.stop) // _BLOCK)


def correlate(task: Prepared) -> Correlations:
    """Correlate a block at a time, so that neither code nor memory depends on the length."""
    limits = np.int32(task.recorded_from), np.int32(len(task.source))
    span, sums, moments = _Span.of(*limits), _Sums(*Correlations.blank()[:4]), []  # type: ignore[type-var]
    for block in np.arange(span.blocks, dtype=np.int32):
        first = int(span.first_of(block)) * DECIMATION
        signals = (excerpt(one, first, first + _SAMPLES) for one in (task.recording, task.source))
        sums, powers = _ADD_BLOCK(sums, Padded(*signals, *limits), block)  # type: ignore[call-arg, arg-type]
        moments.append(np.asarray(powers))
    return _finished(jax.device_get(sums), np.hstack(moments), span)


def correlate_padded(task: Padded) -> Correlations:
    """Do the same as a pure function. Blocks that hold only padding are skipped."""
    span = _Span.of(task.recorded_from, task.length)

    def add(block: Int[Array, ""], state: tuple[_Sums, Array]) -> tuple[_Sums, Array]:
        first = span.first_of(block) * DECIMATION
        recording, source = (cut(one, first, _SAMPLES) for one in (task.recording, task.source))
        sums, powers = add_block(state[0], task._replace(recording=recording, source=source), block)
        return sums, state[1].at[:, block].set(powers)

    moments = jnp.full((BANDS, _Span.of(0, len(task.source)).blocks, _BLOCK // _MOMENT), jnp.inf)
    sums, moments = jax.lax.fori_loop(
        0, span.blocks, add, (_Sums(*Correlations.blank()[:4]), moments)
    )
    return _finished(sums, moments.reshape(BANDS, -1), span)


def add_block(
    sums: _Sums, part: Padded, block: Int[Array, ""]
) -> tuple[_Sums, Float[Array, "bands moments"]]:
    """Add a block, and give its powers in short moments: infinite where nothing was recorded.

    `part` has one block of the signals, and the limits of the whole.
    """
    span, time = _Span.of(part.recorded_from, part.length), np.arange(_FRAMES)
    begin, start, stop = (limit - span.first_of(block) for limit in span)
    recorded_from, end = (limit - span.first_of(block) * DECIMATION for limit in part[2:])
    played = faded_outside(part.source, -_FADE, end, _FADE)
    bands = _split(jnp.vstack([played, faded_outside(part.recording, recorded_from, end, _FADE)]))
    own = (time >= _HISTORY) & (time < _HISTORY + _BLOCK)
    source = jnp.where(((time >= begin) & (time < stop))[None], bands[0], 0)
    counted = (time >= start) & (time < stop) & own
    recording = jnp.where(counted[None, None], bands[1:], 0)
    later = jnp.concatenate([jnp.where(own[None], source, 0)[None], recording])
    lags = jnp.fft.ifft(jnp.fft.fft(later) * jnp.fft.fft(source).conj()[None])[..., :BAND_TAPS]
    # These are right only in the first block, and in the last.
    opening, closing = (
        jax.lax.dynamic_slice_in_dim(source, at - BAND_TAPS, BAND_TAPS, 1) for at in (start, stop)
    )
    edges = jnp.stack([jnp.where(block == 0, opening, sums.edges[0]), closing])
    heard, first = power_of(bands[1:]), _HISTORY + (start - _HISTORY) % _MOMENT
    steps = jax.lax.dynamic_slice_in_dim(heard[0] + heard[1], first, _BLOCK, 1)
    begins = first + np.arange(0, _BLOCK, _MOMENT)
    whole = (begins >= start) & (begins + _MOMENT <= stop)
    moments = jnp.where(whole[None], steps.reshape(BANDS, -1, _MOMENT).mean(-1) / 2, jnp.inf)
    energy = sums.energy + heard @ counted.astype(heard.dtype)
    return _Sums(sums.auto + lags[0], edges, sums.cross + lags[1:], energy), moments


_ADD_BLOCK = Program(add_block, "correlations")
storable(_Sums)


def _finished(sums: _Sums, moments: Any, span: _Span) -> Correlations:
    samples = (span.stop - span.start).astype(np.float32)
    return Correlations(*sums, quantile_of_finite(moments, _QUIET_SHARE), samples)


def synthesis_weights(taps: int) -> tuple[np.ndarray, np.ndarray]:
    """Say how to join band spectra of `taps` bins into one full-band spectrum.

    Returns, for each full-band bin, the flat indices of its two band bins and their weights.
    """
    bins = np.arange(taps * DECIMATION // 2 + 1)
    spacing = taps * DECIMATION // SPACING
    band = np.minimum(bins // spacing + np.array([[0], [1]]), BANDS)
    offset = bins - band * spacing
    weight = ramp(np.abs(offset) / taps, *_CROSSFADE)
    return np.minimum(band, BANDS - 1) * taps + offset % taps, weight.astype(np.float32)


def _split(signals: Float[Array, "n t"]) -> Complex[Array, "n bands frames"]:
    """Cut each band as two runs of the spectrum, which is mirrored past both of its ends."""
    half, spacing = _FRAMES // 2, _FRAMES * DECIMATION // SPACING
    spectrum = jnp.fft.rfft(signals)
    below, above = spectrum[:, half:0:-1].conj(), spectrum[:, -2 : -spacing * 2 : -1].conj()
    whole = jnp.concatenate([below, spectrum, above], -1)
    centred = whole[:, : (BANDS + 1) * spacing].reshape(len(signals), BANDS + 1, spacing)
    parts = centred[:, :-1, half:], centred[:, 1:, : _FRAMES - spacing], centred[:, :-1, :half]
    shape = ramp(np.abs(np.fft.fftfreq(_FRAMES)), 0.5, _FLAT).astype(np.float32)
    return jnp.fft.ifft(jnp.concatenate(parts, -1) * shape[None, None])
