"""A delay that follows a line is the drift of two clocks, and one that stays put has no jump."""

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from hrtf_jax.dsp.alignment import peak_position
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import frame_powers, power_of
from hrtf_jax.estimation.delay.segments import SEGMENT, WIDE, Segments

LAGS = 2 * WIDE.bands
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
# Set on the validation listeners, still and swaying, then checked on the faults' benchmark.
_BLOCK_SEGMENTS, _FEWEST_BLOCKS = 4, 4  # A block is 0.19 s.
_SOUNDING_BLOCK = 0.2  # Of the mean block's weight.
_FOUND, _CLEAR = 4.0, 8.0  # The weakest match and the median, over the RMS at all lags.
_STEADY_SAMPLES = 1.7  # More than a seated head sways, and less than the smallest jump mended.


def repeats(source: Float[np.ndarray, "s"]) -> bool:
    """Tell whether the source returns to its frequencies, so that a change over time can show.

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


def find_drift(segments: Segments) -> float:
    """Give the extra recorded samples per played sample, or 0 when none stands out.

    Under drift, the responses slide along a line. The slope along which they add up most coherently
    is the drift.
    """
    size = -(-segments.weight.shape[1] // _MAX_GROUPS)
    if len(spectra := _in_groups(segments, size)[0]) < _MIN_GROUPS:
        return 0.0
    span = len(spectra) * size * SEGMENT
    pairs = _pair_sums(spectra)
    slide = _best_slide(pairs, min(MAX_DRIFT * span, LAGS / 3))
    if abs(slide) <= _NEGLIGIBLE_SAMPLES:
        return 0.0
    apart = np.arange(1, len(spectra)) / len(spectra)
    turned = pairs * np.exp(2j * np.pi * slide * np.outer(apart, fft.rfftfreq(LAGS)[:-1]))
    gain = np.sum(turned.real - pairs.real, 0)
    significant = gain.sum() > _SIGNIFICANT * np.linalg.norm(gain)
    return slide / span if significant else 0.0


def is_steady(segments: Segments) -> bool:
    """Tell whether each sounding block matches the others, and all before a moment all after it.

    Most recordings do. That rules out jumps and an unrelated source, which take far longer to seek.
    """
    spectra, weight = _in_groups(segments, _BLOCK_SEGMENTS)
    blocks = spectra[weight > _SOUNDING_BLOCK * weight.mean(), :, : LAGS // 4]  # Up to 11 kHz.
    if len(blocks) < _FEWEST_BLOCKS:
        return False
    total, until = blocks.sum(0), blocks.cumsum(0)[:-1]
    some = np.concatenate([blocks, until])
    matches = fft.irfft(np.sum(some * (total - some).conj(), 1), LAGS)
    lags = (peak_position(matches) + LAGS / 2) % LAGS - LAGS / 2
    strength = (matches.max(-1) / (matches.std(-1) + 1e-30))[: len(blocks)]
    clear = strength.min() > _FOUND and np.median(strength) > _CLEAR
    return bool(clear and np.abs(lags).max() < _STEADY_SAMPLES)


def _in_groups(
    segments: Segments, size: int
) -> tuple[Complex[np.ndarray, "groups 2 f"], Float[np.ndarray, "groups"]]:
    """Sum so many segments at a time. Give them with every band alike, and their weights."""
    starts = np.arange(0, segments.weight.shape[1], size)
    cross, weight = (np.add.reduceat(np.asarray(one), starts, 1).swapaxes(0, 1) for one in segments)
    shares = weight / (weight.sum(0) + 1e-20)
    return cross / np.sqrt(power_of(cross).mean(0) + 1e-30), shares.sum((1, 2))


def _pair_sums(spectra: Complex[np.ndarray, "groups 2 f"]) -> Complex[np.ndarray, "groups-1 f"]:
    """Sum, in row k - 1, the cross-spectra of all pairs of responses that are k groups apart."""
    doppler = power_of(fft.fft(spectra, fft.next_fast_len(2 * len(spectra)), axis=0))
    return fft.ifft(doppler.sum(1), axis=0)[1 : len(spectra)]


def _best_slide(pairs: Complex[np.ndarray, "k f"], reach: float) -> float:
    """Give the slide over the whole span, in samples, under which the pairs agree best."""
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
