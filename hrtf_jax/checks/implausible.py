"""This checks that a result is a pair of ears at all, whatever made it otherwise.

It is not if its log-magnitudes, or their difference between the ears, are far from the prior's even
after allowing for the equipment's colour, or if two bare microphones explain it better.
"""

import numpy as np

from hrtf_jax.checks.contract import Measurement, Suspicion, jackknife
from hrtf_jax.checks.evidence.late_sound import level_differences_db
from hrtf_jax.checks.evidence.take import FittedTake, Take
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ
from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.findings import Code, warning
from hrtf_jax.turns.estimate import MeasuredTurn

# Tuned on the training and validation listeners. A distance from the prior has no repeats to take
# its error from, so that is its scatter between faultless takes.
_COLOUR_DB, _TURN_COLOUR_ERROR_DB = 4.8, 1.3
_LOPSIDED, _LOPSIDED_ERROR = 0.8, 0.25
_SURPRISING, _SURPRISE_ERROR = 5.0, 0.4  # The measured HRTFs of training listeners reach 6.1.
_WINDOWED_ERROR = 1.5  # Of the methods that leave reflections and noise in what is judged.
_HEADLESS, _HEADLESS_ERROR = -20, 10
_OVERHEAD_ERROR = 20  # More, from straight above, where some ears hardly colour the sound.
_UNLIKE, _UNLIKE_ERROR = 1.2, 0.2
_PINNA_HZ = 12_000  # Without its notches, a dummy head's front can pass for no head.
_COLOUR_EDGES = np.searchsorted(FREQUENCIES_HZ, [1_400, 2_800, 5_600, 9_000])
_DOUBT_DB = 8.0  # More than listeners differ by.
# Any listener is unlike the prior of another direction.
_ELSEWHERE = (Code.SWAPPED_CHANNELS, Code.WRONG_DIRECTION, Code.TWO_LOUDSPEAKERS)


def discoloured(take: Take) -> Suspicion | None:
    """Look for a level difference of the late sound that changes from the bass to the treble."""
    if take.turning:  # The whole turn tells more surely.
        return None
    powers = take.late.band_powers()
    if (half := powers.shape[-1] // 2) < 2:
        return None

    def tilt_db(sums: np.ndarray) -> np.ndarray:
        apart_db = level_differences_db(sums)
        return apart_db[:, -2:].mean(-1) - apart_db[:, :half].mean(-1)

    tilt = jackknife(tilt_db, powers)
    return tilt and _of_colour(tilt.size)


def discoloured_turn(turn: MeasuredTurn) -> Suspicion:
    left, right = np.average(turn.departure_db, 0, turn.weight)
    apart_db = np.add.reduceat(left - right, _COLOUR_EDGES)[:-1] / np.diff(_COLOUR_EDGES)
    return _of_colour(Measurement(np.abs(apart_db - turn.apart_db).max(), _TURN_COLOUR_ERROR_DB))


def headless(take: FittedTake) -> Suspicion | None:
    if take.task.bandwidth_hz <= _PINNA_HZ:
        return None
    error = _HEADLESS_ERROR + _OVERHEAD_ERROR * max(to_vectors(take.task.direction)[2], 0) ** 2
    nats = Measurement(float(take.fit.plausibility.headless), error)
    return as_implausible(nats, _HEADLESS, "the sound has not been past a head")


def lopsided(take: FittedTake) -> Suspicion:
    distance = Measurement(float(take.fit.plausibility.lopsidedness), _LOPSIDED_ERROR)
    sign = "the ears differ as no listener's do from this direction"
    return as_implausible(distance, _LOPSIDED, sign, *_ELSEWHERE, Code.UNEQUAL_MICROPHONES)


def unlike_listeners(take: FittedTake) -> Suspicion:
    error = _WINDOWED_ERROR if take.fit.uncertainty_db is None else _SURPRISE_ERROR
    distance = Measurement(float(take.fit.plausibility.surprise), error)
    return as_implausible(
        distance, _SURPRISING, "the estimate is unlike any listener's", *_ELSEWHERE
    )


def unlike_any_turn(turn: MeasuredTurn) -> Suspicion:
    sign = "the levels change through the turn as no listener's do, as under automatic gain"
    return as_implausible(Measurement(turn.reliability.misfit, _UNLIKE_ERROR), _UNLIKE, sign)


def _of_colour(apart_db: Measurement) -> Suspicion:
    sign = f"the channels differ in colour by {apart_db.value:.0f} dB"
    return as_implausible(apart_db, _COLOUR_DB, sign, Code.LOSSY_RECORDING)


def as_implausible(
    measured: Measurement, limit: float, sign: str, *explained_by: Code
) -> Suspicion:
    finding = warning(
        Code.IMPLAUSIBLE,
        f"{sign}. Check that each microphone sits uncovered in its ear, and that the channels are "
        "plain left and right, with no mid-side coding, mixing or effect.",
    )
    return Suspicion(measured, limit, finding, doubt_db=_DOUBT_DB, explained_by=explained_by)
