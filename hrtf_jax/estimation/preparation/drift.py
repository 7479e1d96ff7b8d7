"""Whether the clocks of the player and the recorder drift apart."""

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from hrtf_jax.dsp.alignment import peak_position
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt, frame_spectra

MAX_DRIFT = 250e-6
TRACKED_SAMPLES = 12 * SAMPLE_RATE  # The most over which `MAX_DRIFT` stays within `_LAGS`.
_HOP = 2048
_LAGS = 512
_MAX_GROUPS = 128
_UPSAMPLING = 8
_NEGLIGIBLE_SAMPLES = 0.25  # Of drift, over the whole recording.
_SIGNIFICANT = 3.5  # Standard errors.
_MIN_FRAMES = 6  # For a line through them to mean anything.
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
    power = np.abs(frame_spectra(np.pad(source, _FRAME), _FRAME, _FRAME // 2)[:, _BINS]) ** 2
    total = power.sum(0)
    shares = (power / (total + 1e-30))[:, total >= _SOUNDING * total.max()]
    seconds = np.arange(len(power)) * _FRAME / 2 / SAMPLE_RATE
    means = seconds @ shares
    within = np.maximum(seconds**2 @ shares - means**2, 0)
    spread = np.sqrt(np.median(within))
    return bool(spread > max(_MIN_SPREAD_S, _MIN_SPREAD_SHARE * means.std()))


def find_drift(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], lag: int
) -> float:
    """Extra recorded samples per played sample, or 0 when none stands out.

    Short-time responses around the arrival at `lag` slide along a line under drift. The slope along
    which they add up most coherently is the drift.
    """
    first, last = max(-lag, 0), min(len(source), recording.shape[-1] - lag)
    frames = (last - first) // _HOP - 1
    if frames < _MIN_FRAMES:
        return 0.0
    per_group = -(-frames // _MAX_GROUPS)
    count = min(-(-_MAX_GROUPS // per_group), frames)  # Groups transformed at a time.
    spectra = np.concatenate(
        [
            _short_time_responses(recording, source, lag, first + _HOP * start, per_group, count)
            for start in range(0, frames, per_group * count)
        ]
    )
    span = len(spectra) * per_group * _HOP
    pairs = _pair_sums(spectra)
    slide = _best_slide(pairs, min(MAX_DRIFT * span, _LAGS / 3))
    apart = np.arange(1, len(spectra)) / len(spectra)
    turned = pairs * np.exp(2j * np.pi * slide * np.outer(apart, fft.rfftfreq(_LAGS)))
    gain = np.sum(turned.real - pairs.real, 0)
    significant = gain.sum() > _SIGNIFICANT * np.linalg.norm(gain)
    return slide / span if significant and abs(slide) > _NEGLIGIBLE_SAMPLES else 0.0


def _pair_sums(spectra: Complex[np.ndarray, "groups 2 f"]) -> Complex[np.ndarray, "groups-1 f"]:
    """Row k - 1: the cross-spectrum of responses k groups apart, summed over all such pairs."""
    doppler = np.abs(fft.fft(spectra, 2 * len(spectra), axis=0)) ** 2
    return fft.ifft(doppler.sum(1), axis=0)[1 : len(spectra)]


def _best_slide(pairs: Complex[np.ndarray, "k f"], reach: float) -> float:
    """The slide over the whole span, in samples, under which the pairs agree best."""
    correlations = fft.irfft(pairs, _LAGS * _UPSAMPLING)
    steps = int(reach * _UPSAMPLING) + 2
    rows = np.arange(len(pairs))
    position = np.outer(np.arange(-steps, steps + 1), (rows + 1) / (len(pairs) + 1))
    nearest = np.rint(position).astype(int)
    before, at, after = (
        correlations[rows, (nearest + step) % correlations.shape[-1]] for step in (-1, 0, 1)
    )
    offset = position - nearest
    parabola = at + offset * (after - before) / 2 + offset**2 * (after + before - 2 * at) / 2
    return (float(peak_position(parabola.sum(-1))) - steps) / _UPSAMPLING


def _short_time_responses(
    recording: Float[np.ndarray, "2 t"],
    source: Float[np.ndarray, "s"],
    lag: int,
    start: int,
    per_group: int,
    groups: int,
) -> Complex[np.ndarray, "groups 2 f"]:
    """Spectra of the phase-only correlation of frames, cut to the lags near the arrival."""
    stop = start + (groups * per_group + 1) * _HOP
    both = np.vstack([excerpt(source, start, stop), excerpt(recording, start + lag, stop + lag)])
    spectra = frame_spectra(both, 2 * _HOP, _HOP)
    played = np.abs(spectra[:1])
    # Where the source is quiet for its frequency, a frame holds only reverberation and noise.
    weight = 1 / (np.abs(spectra[1:]) * (played + played.mean(1, keepdims=True)) + 1e-20)
    cross = spectra[1:] * spectra[:1].conj() * weight
    taps = fft.irfft(cross.reshape(2, groups, per_group, -1).sum(2))
    near = np.roll(taps, _LAGS // 2, -1)[..., :_LAGS] * np.hanning(_LAGS).astype(np.float32) ** 0.5
    return fft.rfft(near).swapaxes(0, 1)
