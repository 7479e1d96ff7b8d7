"""This checks for stretches that hold something else: a jump that was not found, or a mute."""

import numpy as np

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.comparison import ComparedTake, grouped
from hrtf_jax.findings import JUMP_REMEDY, Code, warning

# Tuned on the validation listeners, with and without the fault.
_BANDS = 3  # Up to 2.6 kHz, where sway does not matter.
_FRAMES, _FLOOR_SHARE, _OVER_FLOOR = 8, 0.1, 10
_LEAST_GAIN, _LEAST_LIKENESS = 0.4, 0.7
_BY_CHANCE, _DOUBT_DB = 0.002, 8.0


def dropout(take: ComparedTake) -> Suspicion:
    """Measure the share of the predicted sound that falls in such stretches."""
    heard, predicted, shared, residual = (
        grouped(one, _FRAMES)[..., :_BANDS] + 1e-20
        for one in (*take.cells[:3], take.cells.residual)
    )
    clear = predicted > _OVER_FLOOR * np.quantile(residual, _FLOOR_SHARE, 1, keepdims=True)
    weight = clear / predicted.sum(1, keepdims=True)
    there, expected, found = (np.sum(weight * one, (0, 2)) for one in (heard, predicted, shared))
    gone = (found < _LEAST_GAIN * expected) & (found**2 < _LEAST_LIKENESS * expected * there)
    # A gate shuts too, but only on quiet sound.
    shares = gone * (expected > expected.mean()) * expected / (expected.sum() + 1e-20)
    # As of a count, in which each frame weighs what it holds.
    share = Measurement(shares.sum(), np.linalg.norm(shares) / np.sqrt(_FRAMES))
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
