"""This checks for a gain that follows the sound, as that of a compressor or a limiter does.

Against the prediction of one fixed response, all bands then share a changing gain, whose spread
widens the intervals. With a sweep, the noise beside it dips.
"""

import numpy as np

from hrtf_jax.checks.contract import Measurement, Suspicion, jackknife
from hrtf_jax.checks.evidence.comparison import ComparedTake, grouped
from hrtf_jax.dsp.conventions import band
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.findings import SPOILING, Code, warning
from hrtf_jax.turns.estimate import MeasuredTurn

# Tuned on the validation listeners, with and without the fault.
_BANDS, _COHERENCE, _QUIET = 6, (0.85, 0.97), 0.05  # Up to 7.8 kHz.
_STEADY_DB, _STEADY_NOISE_DB, _STEADY_TURN_DB = 0.45, 0.05, 0.15
# On the sphere, neighbours are further apart and of other passes. Faultless takes reached 0.15, and
# a gain that swings by 1.5 dB gave 0.39 or more.
_STEADY_TRACKED_DB = 0.27
_DOUBT_SHARE, _TURN_DOUBT_SHARE = 0.8, 2.0
_QUARTER, _SWEEP_FRAMES, _DEEPEST_DIP_DB = 0.25, 8, 3
_TURN_BAND, _UNDERSTATED = band(500, 4_000), 3.0


def wandering_gain(take: ComparedTake) -> Suspicion | None:
    """Measure how the gain that the bands share varies over time, in the less steady ear."""
    if not take.task.trackable:  # The response of one sweep or click absorbs any gain.
        return None
    heard, predicted, shared = (grouped(one)[..., :_BANDS] + 1e-20 for one in take.cells[:3])
    # Noise and errors of the prediction change the level too, but not the level alone.
    weight = ramp(shared**2 / (predicted * heard), *_COHERENCE)
    weight *= predicted / (predicted + _QUIET * predicted.mean(1, keepdims=True))
    if not weight.any((1, 2)).all():
        return None
    gain_db = 10 * np.log10(heard / predicted)
    gain_db -= np.average(gain_db, (1, 2), weight, keepdims=True)
    # Products of different bands, in which what each band has alone cancels.
    both = np.sum(weight * gain_db, -1) ** 2 - np.sum((weight * gain_db) ** 2, -1)
    pairs = weight.sum(-1) ** 2 - np.sum(weight**2, -1)
    spread = jackknife(lambda both, pairs: _root(both / pairs).max(-1), both.T, pairs.T)
    return spread and _suspicion(spread, _STEADY_DB, _DOUBT_SHARE)


def pumping_noise(take: ComparedTake) -> Suspicion | None:
    """Measure how the noise dips in the bands that a sweep skips, which alone shows its gain."""
    if take.task.trackable:
        return None
    heard = grouped(take.cells.heard, _SWEEP_FRAMES).sum(0) + 1e-20
    loud = heard.sum(-1) > np.quantile(heard.sum(-1), 1 - _QUARTER)
    noise = np.quantile(heard[loud] / np.quantile(heard[~loud], _QUARTER, 0), _QUARTER, -1)
    dip = jackknife(
        np.divide, np.clip(-10 * np.log10(noise), 0, _DEEPEST_DIP_DB), np.ones(len(noise))
    )
    return dip and _suspicion(dip, _STEADY_NOISE_DB, 1)


def wandering_gain_in_turn(turn: MeasuredTurn) -> Suspicion | None:
    """Measure the median step from one direction to the next, which a creak does not move."""
    departure_db, weight = turn.departure_db[..., _TURN_BAND], turn.weight[..., _TURN_BAND]
    departure_db = departure_db - np.average(departure_db, 0, weight)  # Or weights would move it.
    if len(departure_db) < 2:
        return None
    gains_db, centres = (
        np.average(departure_db, (1, 2), weight),
        turn.by_direction.grid.centres[turn.kept],
    )
    later = np.triu(2 + centres @ centres.T, 1)[:-1].argmax(-1)  # The nearest of those that follow.
    steps_db = np.abs(gains_db[:-1] - gains_db[later])
    error_db = _UNDERSTATED * np.sqrt(np.mean(1 / weight.sum((1, 2))) / len(steps_db))
    step_db = Measurement(float(np.median(steps_db)), error_db)
    return _suspicion(
        step_db, _STEADY_TURN_DB if turn.pose else _STEADY_TRACKED_DB, _TURN_DOUBT_SHARE
    )


def _root(variance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(variance, 0))


def _suspicion(spread_db: Measurement, limit_db: float, doubt_share: float) -> Suspicion:
    finding = warning(
        Code.AUTOMATIC_GAIN,
        f"the level wanders by {spread_db.value:.1f} dB, which colours the estimate. Turn off "
        "automatic gain, noise reduction, limiters and compressors, in the player too, and record "
        "again.",
    )
    doubt_db = doubt_share * spread_db.value
    return Suspicion(spread_db, limit_db, finding, doubt_db=doubt_db, explained_by=SPOILING)
