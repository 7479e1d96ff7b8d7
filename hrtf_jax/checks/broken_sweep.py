"""This checks for a jump in one sweep, after which all frequencies arrive at another time."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.take import Take
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.estimation.preparation.arrival import correlation_of
from hrtf_jax.findings import JUMP_REMEDY, Code, Refusal

_EDGES_HZ = np.geomspace(250, 19_000, 14)
# Tuned on the validation listeners, the measured rooms and the live takes.
_SIGNIFICANT, _OVER_NOISE = 100, 15  # A band's peak, and its onset, over the floor ahead of it.
_LOOK_BACK = 3_072  # Samples from the peak.
_ONSET, _ABSENT = 0.08, 0.015  # Of a band's peak.
_BLUR = 2 / 3  # The error of an onset, in periods of the band's width.
_SLACK = 24  # Samples that a loudspeaker and an ear may put between two bands.


class _Band(NamedTuple):
    low_hz: float
    onset: float  # The lag by which its sound has begun.
    error: float  # Of that, from the band's own blur.
    silent_until: float


def broken_sweep(take: Take) -> Suspicion | None:
    """Look for lower bands that are still silent as those above arrive, or the reverse."""
    if take.signals.repeats or _is_click(take.signals.source):
        return None
    bands, gaps = _bands(take.signals.recording, take.signals.source), []
    # One band may straddle the break.
    for split, skipped, order in itertools.product(range(1, len(bands)), (0, 1), (1, -1)):
        sides = (bands[:split][-2:], bands[split + skipped :][:2])[::order]
        pairs = [
            Measurement(late.silent_until - early.onset, early.error)
            for early, late in itertools.product(*sides)
        ]
        if len(pairs) > 1:
            gaps.append((min(pairs, key=Measurement.at_least), bands[split].low_hz))
    if not gaps:
        return None
    gap, hz = max(gaps, key=lambda one: one[0].at_least())
    refusal = Refusal(
        Code.TIME_JUMP,
        "recording",
        f"lost samples or paused as the sweep passed about {hz:.0f} Hz, which one sweep does not "
        f"allow to be mended. {JUMP_REMEDY}",
    )
    return Suspicion(gap, _SLACK, refusal)


def _is_click(source: Float[np.ndarray, "s"]) -> bool:
    """Tell whether all bands sound at once, so that no jump can come between them."""
    sounded = np.cumsum(source**2, dtype=float)
    return np.ptp(np.searchsorted(sounded, sounded[-1] * np.array([0.01, 0.99]))) < _LOOK_BACK


def _bands(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]) -> list[_Band]:
    """Give the bands that stand out of the noise."""
    correlation = correlation_of(recording, source)
    size, bands = correlation.shape[-1], []
    spectra = fft.rfft(np.roll(correlation, len(source), -1))
    for low, high in itertools.pairwise((_EDGES_HZ * size / SAMPLE_RATE).astype(int)):
        points = fft.next_fast_len(4 * (high - low))
        envelope = fft.ifft(spectra[:, low:high] * np.hanning(high - low), points)
        power = np.sum(np.abs(envelope) ** 2, 0)
        peak, step = int(power.argmax()), size / points
        near, far = (max(peak - round(taps / step), 0) for taps in (_LOOK_BACK, 4 * _LOOK_BACK))
        floor = max(np.median(power), power[far : near + 1].mean())
        if power[peak] > _SIGNIFICANT * floor:
            # An onset must stand out of the noise too, and belong to this peak.
            rising = power[near:] > max(_ONSET * power[peak], _OVER_NOISE * floor)
            onset, stirring = near + rising.argmax(), np.argmax(power > _ABSENT * power[peak])
            error = _BLUR * size / (high - low)
            bands.append(_Band(low * SAMPLE_RATE / size, onset * step, error, stirring * step))
    return bands
