"""This finds a first, rough response, in which the faults of the channels show."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int
from scipy import fft

from hrtf_jax.dsp.conventions import BINS, FREQUENCIES_HZ, HRIR_TAPS, LEAD_IN, SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt, faded, frame_spectra, power_of, ramp
from hrtf_jax.dsp.padded import faded_outside, inverse_filter, padded_size, smoothed
from hrtf_jax.estimation.preparation.arrival import loudest_stretch
from hrtf_jax.estimation.preparation.given_response import is_response
from hrtf_jax.programs import Program

REACH = 16_384  # Taps on either side of the arrival.
MAX_ITD = 56  # Taps: 1.3 ms, which no head reaches.
_JUDGED_SAMPLES = 12 * SAMPLE_RATE  # Of a source that repeats.
# As for the arrival, but in bands so wide that the whitening leaves no echo ahead of a sound.
_REGULARISATION, _LEVEL_BANDS, _WHITENING_BANDS, _FADE = 0.01, 512, 48, 512
_TIME = np.arange(HRIR_TAPS) - HRIR_TAPS // 4
_DIRECT = ramp(_TIME, -48, -24) * ramp(_TIME, 100, 55)  # Room for both ears.


class RoughResponse(NamedTuple):
    """This is each ear's response, flattened and at unit level. Tap `REACH` is at the given lag."""

    taps: Float[np.ndarray, "2 2*reach"]
    colour: Float[np.ndarray, "2 bands"]  # The gain that was divided out, evenly up to Nyquist.

    def colour_at(self, hz: Float[np.ndarray, "f"]) -> Float[np.ndarray, "2 f"]:
        known = np.linspace(0, SAMPLE_RATE / 2, self.colour.shape[-1])
        return np.stack([np.interp(hz, known, ear) for ear in self.colour])

    @property
    def direct_taps(self) -> Float[np.ndarray, "2 hrir"]:
        return self.taps[:, REACH - LEAD_IN : REACH - LEAD_IN + HRIR_TAPS]

    def direct_sound(self) -> tuple[Complex[np.ndarray, "2 bins"], Float[np.ndarray, "2 bins"]]:
        """Give its spectrum in its own colour, and the power of that spectrum's error."""
        ahead = frame_spectra(self.taps[:, REACH - 2048 : REACH - 128], HRIR_TAPS, HRIR_TAPS // 2)
        error = power_of(ahead).mean(1) * (_DIRECT @ _DIRECT) / (3 / 8 * HRIR_TAPS)
        spectra, colour = (
            fft.rfft(self.taps[:, REACH + _TIME] * _DIRECT),
            self.colour_at(FREQUENCIES_HZ),
        )
        return spectra[:, :BINS] * colour, error[:, :BINS] * colour**2 + 1e-30


def rough_response(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], lag: int, repeats: bool
) -> RoughResponse:
    if is_response(source):
        around = faded(excerpt(recording, lag - REACH, lag + REACH), _FADE)
        return RoughResponse(*jax.device_get(_GIVEN(fft.ifftshift(around, -1))))
    first, stop = max(-lag, 0), min(len(source), recording.shape[-1] - lag)
    if repeats:  # A sweep is needed whole.
        first, stop = loudest_stretch(source, first, stop, _JUDGED_SAMPLES)
    # The sound that follows the source's end belongs to it, if it was recorded.
    end = min(stop + REACH * (stop == len(source)), recording.shape[-1] - lag)
    size = padded_size(end - first + 2 * REACH)
    parts = recording[:, first + lag : end + lag], source[first:end]
    padded = (excerpt(part, 0, size) for part in parts)
    return RoughResponse(*jax.device_get(_WHITENED(*padded, np.int32(end - first))))


def whitened_response(
    recording: Float[Array, "2 size"], source: Float[Array, "size"], length: Int[Array, ""]
) -> tuple[Float[Array, "2 2*reach"], Float[Array, "2 bands"]]:
    """Give the fields of a `RoughResponse`, from signals that zeros follow."""
    heard, played = (
        jnp.fft.rfft(faded_outside(one, 0, length, _FADE)) for one in (recording, source)
    )
    return _flat(heard * inverse_filter(played, _REGULARISATION, _LEVEL_BANDS, 1e-9, 1e-3)[None])


def _flat(
    response: Complex[Array, "2 f"],
) -> tuple[Float[Array, "2 2*reach"], Float[Array, "2 bands"]]:
    energy = jax.vmap(lambda ear: smoothed(ear, _WHITENING_BANDS))(power_of(response))
    whole = jnp.fft.irfft(response * jax.lax.rsqrt(energy))
    colour = jnp.sqrt(energy[:, :: response.shape[-1] // 512])
    return jnp.hstack([whole[:, -REACH:], whole[:, :REACH]]), colour


_WHITENED = Program(whitened_response, "rough response")
_GIVEN = Program(lambda taps: _flat(jnp.fft.rfft(taps)), "rough form of a given response")
