"""A reflection that came too soon to be told from the HRTF."""

import numpy as np

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.fitted import FittedTake
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, SAMPLE_RATE, SPEED_OF_SOUND, band
from hrtf_jax.findings import Code, warning
from hrtf_jax.turns.estimate import MeasuredTurn

# Tuned on the validation listeners and the live takes, in standard errors of the comb's depth.
_OF_HEADS, _OF_SHOULDERS, _SHOULDER_TAPS = 2.0, 5.0, 20
_SHORTEST_TAPS = 5.75  # A shorter one's comb is too like a loudspeaker's colour to warn of.
# Tuned on the validation listeners' turns. Their own ripple is the weaker the later it is.
_COMB_TAPS, _COMB_BAND, _HARMLESS_DB = np.arange(5, 40, 0.25), band(700, 15_000), 0.8
_OWN_RIPPLE_DB = 0.05 + 1.6 * np.exp(-_COMB_TAPS / 10)


def early_reflection(take: FittedTake) -> Suspicion | None:
    """By its comb of notches, unless the method's model of the room holds it anyway."""
    delay, evidence, _, fitted = take.fit.echo
    if delay < _SHORTEST_TAPS:
        return None
    limit = -np.inf if fitted else _OF_HEADS if delay < _SHOULDER_TAPS else _OF_SHOULDERS
    return _suspicion(Measurement(float(evidence), 1), limit, float(delay))


def early_reflection_in_turn(turn: MeasuredTurn) -> Suspicion | None:
    """One that the estimator found, and that even its shortest window lets in."""
    delay = turn.by_azimuth.early_echo
    return _suspicion(Measurement(delay, 0), 0, delay) if delay else None


def comb_in_turn(turn: MeasuredTurn) -> Suspicion:
    """A sooner one, as from a desk, puts the same ripple into every direction."""
    weight = turn.weight.mean((0, 1)) * _COMB_BAND
    level_db = np.average(turn.departure_db, (0, 1), turn.weight)
    trend = np.polynomial.Polynomial.fit(FREQUENCIES_HZ, level_db, 3, w=np.sqrt(weight))
    ripples = np.cos(2 * np.pi * np.outer(_COMB_TAPS, FREQUENCIES_HZ / SAMPLE_RATE))
    depth_db = 2 * ripples @ (weight * (level_db - trend(FREQUENCIES_HZ))) / weight.sum()
    best = np.argmax(depth_db - 3 * _OWN_RIPPLE_DB)
    depth = Measurement(depth_db[best], _OWN_RIPPLE_DB[best])
    return _suspicion(depth, _HARMLESS_DB, _COMB_TAPS[best])


def _suspicion(measured: Measurement, limit: float, taps: float) -> Suspicion:
    seconds = taps / SAMPLE_RATE
    finding = warning(
        Code.EARLY_REFLECTION,
        f"one seems to follow the direct sound by {1000 * seconds:.2f} ms, on a path only "
        f"{100 * SPEED_OF_SOUND * seconds:.0f} cm longer, and its notches are in the estimate. "
        "Move the loudspeaker and the head away from tables, walls and the ceiling.",
    )
    return Suspicion(measured, limit, finding, explained_by=[Code.TWO_LOUDSPEAKERS])
