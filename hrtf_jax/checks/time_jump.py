"""Lost samples and pauses, after which the sound arrives at another lag."""

from collections.abc import Callable

from hrtf_jax.checks.contract import Measurement, Repair, Suspicion
from hrtf_jax.checks.evidence.jumps import Jump, find_jumps
from hrtf_jax.checks.evidence.take import Take
from hrtf_jax.checks.splicing import mended
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.estimation.preparation.clock import synchronised
from hrtf_jax.findings import JUMP_REMEDY, Code, warning
from hrtf_jax.turns.clock import CELL, course_of, synchronised_turn

_ROUNDS = 2  # Jumps that lie close together may show only once the others are gone.
_LISTED = 4
# These were tuned on the validation listeners.
_SHARPNESS_ERROR = 1 / 3  # Each has an error of 1, but the two share most of their noise.
_DOUBT_DB = 3.0


def time_jump(take: Take) -> Suspicion | None:
    """By how much the arrival sharpens once the signals are spliced where the lag steps."""
    if take.turning or not take.signals.repeats:
        return None
    signals = take.signals
    found: list[Jump] = []
    given = take.given.recording, take.given.source
    for _ in range(_ROUNDS):
        if signals.unbroken:
            break
        # A jump may have passed for drift, so that is sought again, in the recording as it was.
        jumps = [
            one._replace(lag=one.lag + signals.drift * (one.sample + one.lag))
            for one in find_jumps(signals.recording, signals.source, signals.arrival.strongest)
        ]
        if not jumps:
            break
        given = mended(*given, jumps)
        joined = synchronised(*given)
        if joined.arrival.sharpness < signals.arrival.sharpness:
            break
        signals, found = joined, found + jumps
    gain = Measurement(signals.arrival.sharpness - take.signals.arrival.sharpness, _SHARPNESS_ERROR)
    return _suspicion(gain, found, lambda: Take(take.given, signals, spliced=True))


def jump_in_turn(take: Take) -> Suspicion | None:
    """The course of the arrival steps. Each step is put halfway between two blocks."""
    if not take.turning or take.signals.unbroken:
        return None
    given = take.given.recording, take.given.source
    samples, lags, *_ = course = course_of(*given)
    jumps = [
        Jump(int(samples[at : at + 2].mean()), float(lags[at + 1] - lags[at]), float(lags[at]))
        for at in course.steps()
    ]
    largest = Measurement(max(abs(jump.size) for jump in jumps), CELL)
    return _suspicion(
        largest, jumps, lambda: Take(take.given, synchronised_turn(*mended(*given, jumps)))
    )


def _suspicion(measured: Measurement, jumps: list[Jump], spliced: Callable[[], Take]) -> Suspicion:
    listed = ", ".join(
        f"{abs(jump.size) / SAMPLE_RATE * 1000:.1f} ms {'extra' if jump.size > 0 else 'missing'} "
        f"at {(jump.sample + jump.lag) / SAMPLE_RATE:.1f} s"
        for jump in sorted(jumps)[:_LISTED]
    )
    more = f" and {len(jumps) - _LISTED} more" * (len(jumps) > _LISTED)
    finding = warning(Code.TIME_JUMP, f"the recording has {listed}{more}. {JUMP_REMEDY}")
    repair = Repair(spliced, lambda take: take.signals.arrival.log_likelihood, "It was mended.")
    return Suspicion(measured, 0, finding, repair, _DOUBT_DB)
