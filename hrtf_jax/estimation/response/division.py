"""This gives the BRIR by regularised spectral division."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hrtf_jax.dsp.conventions import HRIR_TAPS
from hrtf_jax.dsp.filtering import interpolated, local_mean, power_of, quantile_of_finite, ramp
from hrtf_jax.dsp.padded import cut, faded_outside, inverse_filter, padded_size
from hrtf_jax.dsp.stft import StftSettings, istft, stft
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP
from hrtf_jax.estimation.preparation.given_response import is_response
from hrtf_jax.estimation.preparation.prepare import RESPONSE_TAPS, Padded, Prepared
from hrtf_jax.estimation.response.early import EARLY_TAPS, Early, error_before_arrival, smooth_bins
from hrtf_jax.io.settings import require_positive
from hrtf_jax.programs import Program

Response = Float[Array, "2 response"]

# Tuned with the settings below.
_LEVEL_BANDS = 256  # Over which the source's power is smoothed.
_LEAST_KEPT = 0.01  # A band that the regulariser shrank further than this is not restored.
_NOISE_FRAME, _NOISE_BANDS, _QUIET_SHARE = 512, 32, 0.05
_NOISE_STEPS = 4096  # In which that is spread over the spectrum.
_ERROR_SMOOTHING = 1.5  # Bins.
# Tuned on the validation listeners, with 3 and 6 mm of sway.
_KEPT_FROM, _KEPT_TO = (-80, -40), (500, 400)  # Taps from the arrival that are not shrunk.
_TAIL_STFT, _TAIL_NEIGHBOURHOOD = StftSettings(HRIR_TAPS, HRIR_TAPS // 4, HRIR_TAPS), (9, 7)
_TAIL_MARGIN = 1.5  # The tail is kept where its power is this far over its error.


@dataclass(frozen=True)
class DivisionSettings:
    """These were tuned on the validation listeners. `DeconvolutionSettings` explains them."""

    regularisation: float = 0.005
    noise_weight: float = 0.3
    fade_samples: int = 512

    def __post_init__(self) -> None:
        require_positive(self, "regularisation", "fade_samples")

    @property
    def values(self) -> tuple[np.float32, ...]:
        """Give them as `divided` takes them: as arrays, so that all settings share its program."""
        return tuple(map(np.float32, (self.regularisation, self.noise_weight, self.fade_samples)))


def deconvolve(task: Prepared, settings: DivisionSettings) -> Float[np.ndarray, "2 response"]:
    if is_response(task.source):
        return task.recording
    size = padded_size(len(task.source) + RESPONSE_TAPS) - RESPONSE_TAPS
    return np.asarray(_DIVIDED(task.padded(size), *settings.values))


def denoised_response(
    task: Prepared, settings: DivisionSettings
) -> Float[np.ndarray, "2 response"]:
    """Give the BRIR with zeros before the arrival, and a Wiener gain on its noisy tail."""
    return np.asarray(_DENOISED(deconvolve(task, settings)))


def divided(
    task: Padded, regularisation: ArrayLike, noise_weight: ArrayLike, fade: ArrayLike
) -> Response:
    """Give the BRIR by spectral division, with the regulariser's smooth shrinkage undone."""
    size = padded_size(len(task.source) + RESPONSE_TAPS)
    recording, source = cut(task.recording, 0, size), cut(task.source, 0, size)
    # The start is faded only if the recording began after the playback.
    start = jnp.where(task.recorded_from > EARLY_TAPS, task.recorded_from, -size)
    heard = jnp.fft.rfft(faded_outside(recording, start, task.length, fade))
    # The source is faded earlier, by the time that its direct sound takes to arrive.
    played = jnp.fft.rfft(
        faded_outside(source, start - ARRIVAL_TAP, task.length - ARRIVAL_TAP, fade)
    )
    # Both signals have unit power, so the response's is about 1 and needs no factor here.
    noise = task.length * _quiet_density(task, len(played)) / power_of(played).mean()
    floor = 1e-10 + noise_weight * noise
    inverse = inverse_filter(played, regularisation, _LEVEL_BANDS, floor, _LEAST_KEPT)
    return jnp.fft.irfft(heard * inverse[None])[:, :RESPONSE_TAPS]


def _quiet_density(task: Padded, bins: int) -> Float[Array, "bins"]:
    starts = np.arange(0, len(task.source) - _NOISE_FRAME + 1, _NOISE_FRAME)
    frames = task.recording[:, : len(starts) * _NOISE_FRAME].reshape(2, -1, _NOISE_FRAME)
    window = np.hanning(_NOISE_FRAME)
    left, right = power_of(jnp.fft.rfft(frames * window[None, None]))[..., :-1] / (
        2 * window @ window
    )
    bands = (left + right).reshape(len(starts), _NOISE_BANDS, -1).mean(-1).T
    recorded = (starts >= task.recorded_from) & (starts + _NOISE_FRAME <= task.length)
    quiet = quantile_of_finite(jnp.where(recorded[None], bands, jnp.inf), _QUIET_SHARE)
    steps = interpolated(quiet, np.linspace(-0.5, _NOISE_BANDS - 0.5, _NOISE_STEPS))
    return jnp.append(steps.repeat(bins // _NOISE_STEPS), steps[-1])


def as_early(response: Float[Array, "2 taps"]) -> Early:
    taps = response[:, :EARLY_TAPS]
    return Early(taps, smooth_bins(error_before_arrival(taps), _ERROR_SMOOTHING))


def _denoised(response: Response) -> Response:
    spectra = stft(response, _TAIL_STFT)
    energy, hop = power_of(spectra), _TAIL_STFT.hop
    first = HRIR_TAPS // 2 // hop  # That lies wholly within the response.
    before = energy[:, first : first + (ARRIVAL_TAP + _KEPT_FROM[0] - HRIR_TAPS) // hop]
    error = local_mean(before.mean(1, keepdims=True), 1, _TAIL_NEIGHBOURHOOD[1])
    gain = 1 - _TAIL_MARGIN * error / (local_mean(energy, *_TAIL_NEIGHBOURHOOD) + 1e-30)
    time = np.arange(RESPONSE_TAPS, dtype=np.float32)[None] - ARRIVAL_TAP
    kept, tail = ramp(time, *_KEPT_TO), istft(spectra * jnp.maximum(gain, 0), _TAIL_STFT)
    return (kept * response + (1 - kept) * tail) * ramp(time, *_KEPT_FROM)


_DIVIDED, _DENOISED = Program(divided, "division"), Program(_denoised, "denoised response")
