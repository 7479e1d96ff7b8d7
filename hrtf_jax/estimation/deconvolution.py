"""The classical method: regularised deconvolution, then a window on the direct sound."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import fft

from hrtf_jax.dsp.conventions import BINS, HRIR_TAPS, LEAD_IN, band
from hrtf_jax.dsp.filtering import block_means, excerpt, ramp, smoothed
from hrtf_jax.estimation.direct_sound import find_direct_sound
from hrtf_jax.estimation.early import EARLY_TAPS, WINDOW, Early, error_before_arrival, smooth_bins
from hrtf_jax.estimation.method import Context, Fit, Method
from hrtf_jax.estimation.preparation.prepare import ARRIVAL_TAP, RESPONSE_TAPS, Prepared
from hrtf_jax.io.settings import require_positive
from hrtf_jax.prior.denoiser import Prior


@dataclass(frozen=True)
class DeconvolutionSettings:
    regularisation: float = 0.005  # Relative to the source's smoothed power at each frequency.
    noise_weight: float = 0.3  # Of the noise in the recording's quiet moments, added to that.
    fade_samples: int = 512  # At the end of both signals, against the cut in the reverberation.
    window_taps: int = 70  # After the onset, at high frequencies.
    window_cycles: float = 1.5  # The window lasts at least this many periods.
    wiener_weight: float = 1.0  # How strongly bins that are mostly error are shrunk.
    # The share of the power shrunk away that is put back: it trades LRE for LMD.
    refill: float = 0.2

    def __post_init__(self) -> None:
        require_positive(self, "regularisation", "fade_samples", "window_taps")


def deconvolve(task: Prepared, settings: DeconvolutionSettings) -> Float[np.ndarray, "2 response"]:
    """The BRIR by spectral division, with the regulariser's smooth shrinkage undone."""
    size = fft.next_fast_len(len(task.source) + RESPONSE_TAPS, real=True)
    time = np.arange(len(task.source), dtype=np.float32)
    recorded = ramp(time[::-1], 0, settings.fade_samples)
    if task.recorded_from > EARLY_TAPS:  # The recording began after the playback.
        recorded *= ramp(time - task.recorded_from, 0, settings.fade_samples)
    # The source is faded earlier, by the time that its direct sound takes to arrive.
    played = fft.rfft(task.source * excerpt(recorded, ARRIVAL_TAP, ARRIVAL_TAP + len(time)), size)
    power = np.abs(played) ** 2
    # Both signals have unit power, so the response's is about 1 and needs no factor here.
    noise = len(time) * _quiet_density(task.recording[:, task.recorded_from :], len(power))
    floor = settings.regularisation * smoothed(power, 256) + 1e-10 * power.mean()
    inverse = 1 / (power + floor + settings.noise_weight * noise)
    inverse /= np.maximum(smoothed(power * inverse, 256), 0.01)
    response = fft.irfft(
        fft.rfft(task.recording * recorded, size) * (played.conj() * inverse), size
    )
    return response[:, :RESPONSE_TAPS].astype(np.float32)


def _quiet_density(recording: Float[np.ndarray, "2 t"], bins: int) -> Float[np.ndarray, "bins"]:
    frames = recording[:, : recording.shape[-1] // 512 * 512].reshape(2, -1, 512)
    window = np.hanning(512).astype(np.float32)
    power = block_means(np.mean(np.abs(fft.rfft(frames * window)) ** 2, 0), 32) / (window @ window)
    position = np.linspace(-0.5, 31.5, bins)
    return np.interp(position, np.arange(32), np.quantile(power, 0.05, 0)).astype(np.float32)


def as_early(response: Float[Array, "2 taps"]) -> Early:
    taps = response[:, :EARLY_TAPS]
    return Early(taps, smooth_bins(error_before_arrival(taps), 1.5))


def solve(
    prior: Prior,
    key: Array,
    context: Context,
    response: Float[Array, "2 early"],
    settings: DeconvolutionSettings,
) -> Fit:
    """The prior serves only to find the onsets, to regularise and to set the level."""
    direct = find_direct_sound(prior, as_early(response), context)
    observation = direct.observation
    time = np.arange(WINDOW) - LEAD_IN
    periods = settings.window_cycles * HRIR_TAPS / np.maximum(np.arange(BINS), 1e-3)
    length = np.clip(periods, settings.window_taps, max(time[-1], settings.window_taps))
    windows = ramp(time[:, None] / length, 1, 0.4) * ramp(time, -16, -4)[:, None]
    transform = windows * np.exp(-2j * np.pi * np.outer(time, np.arange(BINS)) / HRIR_TAPS)
    spectrum = direct.polarity * observation.window(direct.onset) @ transform
    error = settings.wiener_weight * observation.error[:, :BINS] * np.sum(windows**2, 0)[None]
    passed = observation.passed
    hrtf = spectrum * direct.power * passed / (direct.power * passed**2 + error)
    # Where all was shrunk away, keep the phase and take the training set's magnitude.
    lost = direct.power * error / (direct.power * passed**2 + error)
    hrtf *= jnp.sqrt(1 + settings.refill * lost / (jnp.abs(hrtf) ** 2 + 1e-20))
    low = band(300, 1_400)
    gain = jnp.exp(jnp.mean(0.5 * jnp.log(jnp.abs(hrtf) ** 2 / direct.power)[:, low]))
    return Fit(
        hrtf / gain,
        direct.onset,
        direct.polarity * observation.scale * gain,
        direct.measured,
        observation.snr,
    )


DECONVOLUTION = Method(
    lambda task, settings: deconvolve(task, settings)[:, :EARLY_TAPS].copy(),
    solve,
    lambda summary_bytes: 20_000_000,
)
