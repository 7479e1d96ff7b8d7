"""Stretches in which the recording holds something else: a jump that was not found, or a mute."""

import numpy as np

from hrtf_jax.checks.contract import Suspicion, jackknife
from hrtf_jax.checks.evidence.comparison import ComparedTake, grouped
from hrtf_jax.findings import JUMP_REMEDY, Code, warning

# Tuned on the validation listeners, with and without the fault.
_BANDS, _FLOOR_SHARE, _OVER_FLOOR = 5, 0.1, 10
_LEAST_GAIN, _LEAST_LIKENESS = 0.6, 0.7
_BY_CHANCE, _DOUBT_DB = 0.004, 8.0


def dropout(take: ComparedTake) -> Suspicion | None:
    """The share of the predicted sound that falls in such stretches. Each band has its own say."""
    heard, predicted, shared, residual = (
        grouped(one)[..., :_BANDS] + 1e-20 for one in (*take.cells[:3], take.cells.residual)
    )
    clear = predicted > _OVER_FLOOR * np.quantile(residual, _FLOOR_SHARE, 1, keepdims=True)
    weight = clear / predicted.sum(1, keepdims=True)

    def missing(there: np.ndarray, expected: np.ndarray, found: np.ndarray) -> np.ndarray:
        gone = (found < _LEAST_GAIN * expected) & (found**2 < _LEAST_LIKENESS * expected * there)
        return np.sum(expected * gone, -1) / expected.sum(-1)

    share = jackknife(missing, *(np.sum(weight * one, 0).T for one in (heard, predicted, shared)))
    if share is None:
        return None
    finding = warning(
        Code.TIME_JUMP,
        f"about {share.value:.0%} of the sound is not where it should be, and that could not be "
        f"mended. {JUMP_REMEDY}",
    )
    doubt_db, others = (
        _DOUBT_DB * np.sqrt(share.value),
        (Code.LOSSY_RECORDING, Code.NOISE_SUPPRESSION, Code.TWO_LOUDSPEAKERS),
    )
    return Suspicion(share, _BY_CHANCE, finding, doubt_db=doubt_db, explained_by=others)
