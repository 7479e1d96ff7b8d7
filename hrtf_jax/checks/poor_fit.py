"""This checks that one fixed response explains the recording, whatever made it otherwise."""

import numpy as np

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.take import FittedTake
from hrtf_jax.checks.head_moved import head_moved
from hrtf_jax.estimation.methods.fast.solve import MISFIT_BANDS
from hrtf_jax.findings import Code, warning

# Tuned on the validation listeners.
_OF_STILL_HEADS, _LEAST_ERROR = 0.07, 0.025
_INCOHERENT_MM = 10  # The sway that is allowed to leave 1 - 1/e of the sound unexplained.
_DOUBT_DB = 4.0


def poor_fit(take: FittedTake) -> Suspicion | None:
    if take.fit.misfit is None:
        return None
    misfit, shares = float(take.fit.misfit), np.asarray(take.fit.noise)[MISFIT_BANDS]
    limit = _OF_STILL_HEADS
    # Reflections are out of step with the direct sound that was followed.
    if (sway := take.sway) and (moved := head_moved(take)) and not moved.is_clear:
        limit += 1 - np.exp(-(sway.rms_mm**2 + sway.interaural_mm**2) / _INCOHERENT_MM**2)
    finding = warning(
        Code.POOR_FIT,
        f"one fixed response leaves {misfit:.0%} of the sound unexplained, beyond steady noise. "
        "Unless another warning names the cause, the head moved, other sounds intruded or the "
        "loudspeaker distorted. Keep still, and record again without processing.",
    )
    # By the steps between bands, since a slope across them is no error.
    error = np.diff(shares).std() / np.sqrt(2 * len(shares))
    measured = Measurement(misfit, max(error, _LEAST_ERROR))
    doubt_db = _DOUBT_DB * np.sqrt(min(misfit, 1))
    return Suspicion(
        measured, limit, finding, doubt_db=doubt_db, explained_by=[Code.TWO_LOUDSPEAKERS]
    )
