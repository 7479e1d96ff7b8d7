"""A jump in one sweep, after which all frequencies arrive at another time than those before."""

import itertools

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.estimation.preparation.arrival import whitened_correlation

_EDGES_HZ = np.geomspace(250, 19_000, 14)
# Tuned on the validation listeners and the live takes.
_SIGNIFICANT = 100  # A band's peak over its median.
_ONSET, _ABSENT = 0.08, 0.005  # Of a band's peak.
_SLACK = 24  # Samples that a loudspeaker and an ear may put between two bands.


def break_hz(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]) -> float | None:
    """Where the bands below are silent as those above arrive, or the reverse."""
    correlation = whitened_correlation(recording, source)
    size = correlation.shape[-1]
    spectra = fft.rfft(np.roll(correlation, len(source), -1))
    bands = []
    for low, high in itertools.pairwise((_EDGES_HZ * size / SAMPLE_RATE).astype(int)):
        points = fft.next_fast_len(4 * (high - low))
        power = np.sum(
            np.abs(fft.ifft(spectra[:, low:high] * np.hanning(high - low), points)) ** 2, 0
        )
        if power.max() > _SIGNIFICANT * np.median(power):
            onset = np.argmax(power > _ONSET * power.max()) * size / points
            bands.append(
                (low * SAMPLE_RATE / size, onset, size / (high - low), power / power.max())
            )

    def is_missing(late: tuple, early: tuple) -> bool:
        *_, power = late
        _, onset, spread, _ = early
        return bool(
            power[: int((onset + 2 * spread + _SLACK) * len(power) / size)].max(initial=0) < _ABSENT
        )

    for split in range(1, len(bands)):
        # One band may straddle the break.
        for skipped in (0, 1):
            below, above = bands[max(split - 2, 0) : split], bands[split + skipped :][:2]
            pairs = list(itertools.product(below, above))
            if len(pairs) > 1 and (
                all(is_missing(*pair) for pair in pairs)
                or all(is_missing(*pair[::-1]) for pair in pairs)
            ):
                return bands[split][0]
    return None
