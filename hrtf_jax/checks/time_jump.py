"""After lost samples or a pause, the sound arrives at another lag.

Each block of the source is matched to the response of the rest, and a jump is a step of that lag.
The cut is placed by least squares, and the splice is judged by the likelihood of one sharp arrival.
"""

from dataclasses import replace

from hrtf_jax.checks.contract import Measurement, Repair, Suspicion
from hrtf_jax.checks.evidence.jumps import Splice, splices_for
from hrtf_jax.checks.evidence.take import Take
from hrtf_jax.checks.splicing import mended
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.estimation.delay.blocks import CELL
from hrtf_jax.estimation.preparation.clock import synchronised
from hrtf_jax.findings import JUMP_REMEDY, Code, warning

_ROUNDS = 2  # Jumps that lie close together may show only once the others are gone.
_LISTED = 4
# These were tuned on the validation listeners.
_SHARPNESS_ERROR = 1 / 3  # Each has an error of 1, but the two share most of their noise.
_DOUBT_DB = 3.0


def time_jump(take: Take) -> Suspicion | None:
    """Measure by how much the arrival sharpens once the signals are spliced where the lag steps."""
    signals, given = take.signals, (take.given.recording, take.given.source)
    found: list[Splice] = []
    for _ in range(_ROUNDS):
        if not (splices := splices_for(signals, take.turning)):
            break
        given = mended(*given, splices)
        joined = synchronised(*given, take.turning)
        if joined.arrival.sharpness < signals.arrival.sharpness and not take.turning:
            break
        signals, found = joined, found + splices
    if not found:
        return None
    gain = Measurement(signals.arrival.sharpness - take.signals.arrival.sharpness, _SHARPNESS_ERROR)
    if take.turning:  # Its arrival is followed across a jump, and is hardly the less sharp for one.
        gain = Measurement(max(abs(one.size) for one in found), 2 * CELL)
    listed = ", ".join(
        f"{abs(one.size) / SAMPLE_RATE * 1000:.1f} ms {'extra' if one.size > 0 else 'missing'} "
        f"at {(one.sample + one.lag) / SAMPLE_RATE:.1f} s"
        for one in sorted(found)[:_LISTED]
    )
    more = f" and {len(found) - _LISTED} more" * (len(found) > _LISTED)
    repair = Repair(
        lambda: replace(take, signals=signals, spliced=not take.turning),
        lambda take: take.signals.arrival.log_likelihood,
        "It was mended.",
    )
    finding = warning(Code.TIME_JUMP, f"the recording has {listed}{more}. {JUMP_REMEDY}")
    return Suspicion(gain, 0, finding, repair, _DOUBT_DB, explained_by=[Code.TWO_LOUDSPEAKERS])
