"""Whether the clocks of the player and the recorder drift apart."""

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from hrtf_jax.dsp.alignment import peak_position
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import frame_powers
from hrtf_jax.dsp.fourier import power_of
from hrtf_jax.estimation.preparation.short_responses import HOP, LAGS, ShortResponses

MAX_DRIFT = 250e-6
TRACKED_SAMPLES = 12 * SAMPLE_RATE  # The most over which `MAX_DRIFT` stays within `LAGS`.
_MAX_GROUPS = 128
_UPSAMPLING = 8
_NEGLIGIBLE_SAMPLES = 0.25  # Of drift, over the whole recording.
_SIGNIFICANT = 3.5  # Standard errors.
_MIN_GROUPS = 6  # For a line through them to mean anything.
_FRAME, _BINS = 512, slice(6, 96)  # From 500 Hz to 8 kHz.
_SOUNDING = 1e-5  # Of the strongest bin. Weaker ones may hold only dither.
# The deviation of the times at which one bin sounds, and its share of that between the bins. It was
# at most 0.03 s and 3 % for sweeps, and at least 0.15 s and 80 % for speech, music and noise.
_MIN_SPREAD_S, _MIN_SPREAD_SHARE = 0.05, 0.2


def repeats(source: Float[np.ndarray, "s"]) -> bool:
    """Whether the source returns to its frequencies. If not, no change over time can be seen.

    A sweep or a click sounds each frequency once, so a delay that changed meanwhile cannot be told
    from a response that delays each frequency differently.
    """
    chunks = frame_powers(np.pad(source, _FRAME), _FRAME, _FRAME // 2)
    power = np.concatenate([chunk[:, _BINS].copy() for chunk in chunks])
    total = power.sum(0)
    shares = (power / (total + 1e-30))[:, total >= _SOUNDING * total.max()]
    seconds = np.arange(len(power)) * _FRAME / 2 / SAMPLE_RATE
    means = seconds @ shares
    within = np.maximum(seconds**2 @ shares - means**2, 0)
    spread = np.sqrt(np.median(within))
    return bool(spread > max(_MIN_SPREAD_S, _MIN_SPREAD_SHARE * means.std()))


def find_drift(responses: ShortResponses | None) -> float:
    """Extra recorded samples per played sample, or 0 when none stands out.

    Under drift, the responses slide along a line. The slope along which they add up most coherently
    is the drift.
    """
    if responses is None or len(responses.spectra) < _MIN_GROUPS:
        return 0.0
    spectra, _, frames = responses.pooled(-(-len(responses.spectra) // _MAX_GROUPS))
    span = len(spectra) * frames * HOP
    pairs = _pair_sums(spectra)
    slide = _best_slide(pairs, min(MAX_DRIFT * span, LAGS / 3))
    if abs(slide) <= _NEGLIGIBLE_SAMPLES:
        return 0.0
    apart = np.arange(1, len(spectra)) / len(spectra)
    turned = pairs * np.exp(2j * np.pi * slide * np.outer(apart, fft.rfftfreq(LAGS)))
    gain = np.sum(turned.real - pairs.real, 0)
    significant = gain.sum() > _SIGNIFICANT * np.linalg.norm(gain)
    return slide / span if significant else 0.0


def _pair_sums(spectra: Complex[np.ndarray, "groups 2 f"]) -> Complex[np.ndarray, "groups-1 f"]:
    """Row k - 1: the cross-spectrum of responses k groups apart, summed over all such pairs."""
    doppler = power_of(fft.fft(spectra, fft.next_fast_len(2 * len(spectra)), axis=0))
    return fft.ifft(doppler.sum(1), axis=0)[1 : len(spectra)]


def _best_slide(pairs: Complex[np.ndarray, "k f"], reach: float) -> float:
    """The slide over the whole span, in samples, under which the pairs agree best."""
    correlations = fft.irfft(pairs, LAGS * _UPSAMPLING)
    steps = int(reach * _UPSAMPLING) + 2
    rows = np.arange(len(pairs))
    position = np.outer(np.arange(-steps, steps + 1), (rows + 1) / (len(pairs) + 1))
    nearest, width = np.rint(position).astype(int), correlations.shape[-1]
    centred, places = np.roll(correlations, width // 2, -1), nearest + rows * width + width // 2
    before, at, after = (centred.take(places + step) for step in (-1, 0, 1))
    offset = (position - nearest).astype(np.float32)
    parabola = at + offset * (after - before) / 2 + offset**2 * (after + before - 2 * at) / 2
    return (float(peak_position(parabola.sum(-1))) - steps) / _UPSAMPLING
