"""The BRIR by regularised spectral division, on the host."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Array, Float
from scipy import fft

from hrtf_jax.dsp.conventions import HRIR_TAPS
from hrtf_jax.dsp.filtering import (
    block_means,
    excerpt,
    fade_in,
    frame_spectra,
    hann,
    local_mean,
    overlap_add,
    ramp,
    smoothed,
)
from hrtf_jax.dsp.fourier import power_of, product_in_time, spectra_of
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP
from hrtf_jax.estimation.preparation.prepare import RESPONSE_TAPS, Prepared
from hrtf_jax.estimation.response.early import EARLY_TAPS, Early, error_before_arrival, smooth_bins
from hrtf_jax.io.settings import require_positive

# Tuned with the settings below.
_LEVEL_BANDS = 256  # Over which the source's power is smoothed.
_LEAST_KEPT = 0.01  # A band that the regulariser shrank further than this is not restored.
_NOISE_FRAME, _NOISE_BANDS, _QUIET_SHARE = 512, 32, 0.05
_NOISE_STEP = 16  # Bins that share one value of that.
_ERROR_SMOOTHING = 1.5  # Bins.
# Tuned on the validation listeners, with 3 and 6 mm of sway.
_KEPT_FROM, _KEPT_TO = (-80, -40), (500, 400)  # Taps from the arrival that are not shrunk.
_TAIL_NEIGHBOURHOOD = (9, 7)
_TAIL_MARGIN = 1.5  # The tail is kept where its power is this far over its error.


@dataclass(frozen=True)
class DivisionSettings:
    """Tuned on the validation listeners at three SNRs. `DeconvolutionSettings` explains them."""

    regularisation: float = 0.005
    noise_weight: float = 0.3
    fade_samples: int = 512

    def __post_init__(self) -> None:
        require_positive(self, "regularisation", "fade_samples")


def deconvolve(task: Prepared, settings: DivisionSettings) -> Float[np.ndarray, "2 response"]:
    """The BRIR by spectral division, with the regulariser's smooth shrinkage undone."""
    size = fft.next_fast_len(len(task.source) + RESPONSE_TAPS, real=True)
    source, recording, fade = task.source.copy(), task.recording.copy(), settings.fade_samples
    # The source is faded earlier, by the time that its direct sound takes to arrive.
    source[-ARRIVAL_TAP:] = 0
    fade_in(source[:-ARRIVAL_TAP][::-1], fade)
    fade_in(recording[:, ::-1], fade)
    if task.recorded_from > EARLY_TAPS:  # The recording began after the playback.
        source[: task.recorded_from - ARRIVAL_TAP] = 0
        fade_in(source[task.recorded_from - ARRIVAL_TAP :], fade)
        fade_in(recording[:, task.recorded_from :], fade)
    played, heard = spectra_of(size, source, recording)
    power = power_of(played)
    # Both signals have unit power, so the response's is about 1 and needs no factor here.
    noise = len(source) * _quiet_density(task.recording[:, task.recorded_from :], len(power))
    floor = settings.regularisation * smoothed(power, _LEVEL_BANDS) + 1e-10 * power.mean()
    inverse = 1 / (power + floor + settings.noise_weight * noise)
    inverse /= np.maximum(smoothed(power * inverse, _LEVEL_BANDS), _LEAST_KEPT)
    response = product_in_time(heard, played.conj() * inverse, size)
    return response[:, :RESPONSE_TAPS].astype(np.float32)


def _quiet_density(recording: Float[np.ndarray, "2 t"], bins: int) -> Float[np.ndarray, "bins"]:
    frames = recording[:, : recording.shape[-1] // _NOISE_FRAME * _NOISE_FRAME].reshape(
        2, -1, _NOISE_FRAME
    )
    window = np.hanning(_NOISE_FRAME).astype(np.float32)
    power = block_means(power_of(fft.rfft(frames * window)).mean(0), _NOISE_BANDS) / (
        window @ window
    )
    position = np.linspace(-0.5, _NOISE_BANDS - 0.5, bins // _NOISE_STEP + 1)
    density = np.interp(position, np.arange(_NOISE_BANDS), np.quantile(power, _QUIET_SHARE, 0))
    return density.astype(np.float32).repeat(_NOISE_STEP)[:bins]


def as_early(response: Float[Array, "2 taps"]) -> Early:
    taps = response[:, :EARLY_TAPS]
    return Early(taps, smooth_bins(error_before_arrival(taps), _ERROR_SMOOTHING))


def denoised(response: Float[np.ndarray, "2 response"]) -> Float[np.ndarray, "2 response"]:
    """Zero before the arrival, and a Wiener gain on the tail, much of which is error."""
    frame, hop, taps = HRIR_TAPS, HRIR_TAPS // 4, response.shape[-1]
    spectra = frame_spectra(excerpt(response, 0, taps + frame), frame, hop)
    power = power_of(spectra)
    before = power[:, : (ARRIVAL_TAP + _KEPT_FROM[0] - frame) // hop].mean(1, keepdims=True)
    error = local_mean(before, 1, _TAIL_NEIGHBOURHOOD[1])
    gain = 1 - _TAIL_MARGIN * error / (local_mean(power, *_TAIL_NEIGHBOURHOOD) + 1e-30)
    window = hann(frame)
    pieces = fft.irfft(spectra * np.maximum(gain, 0)) * (window * hop / (window @ window))
    time = np.arange(taps, dtype=np.float32) - ARRIVAL_TAP
    kept = ramp(time, *_KEPT_TO)
    return (kept * response + (1 - kept) * overlap_add(pieces, hop)[:, :taps]) * ramp(
        time, *_KEPT_FROM
    )
