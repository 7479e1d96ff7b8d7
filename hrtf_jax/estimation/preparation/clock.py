"""The two signals on one clock: without drift and without jumps."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.estimation.findings import JUMP_REMEDY, Code, Finding, warning
from hrtf_jax.estimation.preparation.arrival import Arrival, find_arrival, loudest_overlap
from hrtf_jax.estimation.preparation.drift import TRACKED_SAMPLES, find_drift
from hrtf_jax.estimation.preparation.glimpses import glimpses_of, is_steady
from hrtf_jax.estimation.preparation.jumps import Jump, find_jumps
from hrtf_jax.estimation.preparation.moving_arrival import course_of
from hrtf_jax.estimation.preparation.splicing import mended

_ROUNDS = 2  # Jumps that lie close together may show only once the others are gone.
_LOOKS = 2
_LISTED_JUMPS = 4
_SHARPER = 1.01  # What mending must gain. Jumps that were found in error gained less.


class Signals(NamedTuple):
    """A task's two signals at the package's rate, as each step of the preparation leaves them."""

    recording: Float[np.ndarray, "2 t"]
    source: Float[np.ndarray, "s"]
    repeats: bool  # Whether the source returns to its frequencies, as one sweep does not.
    arrival: Arrival
    drift: float = 0.0  # That was taken out of the recording.
    findings: tuple[Finding, ...] = ()
    turning: bool = False
    related: bool = False  # Known to be this source's, for its arrival was followed throughout.

    def changed(self, *findings: Finding, **signals: np.ndarray) -> "Signals":
        """With these signals in place, and the arrival found anew."""
        new = self._replace(**signals, findings=self.findings + findings)  # type: ignore[arg-type]
        if new.turning:
            return new._replace(arrival=course_of(new.recording, new.source).arrival)
        return new._replace(arrival=find_arrival(new.recording, new.source, whole=not new.repeats))


def synchronised(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]) -> Signals:
    """For a source that repeats."""
    signals = _without_drift(recording, source)
    undone: list[Jump] = []
    for _ in range(_ROUNDS):
        if signals.related:  # Which a jump would have prevented.
            break
        jumps = find_jumps(signals.recording, source, signals.arrival.strongest)
        if not jumps:
            break
        # A jump may have passed for drift, so that is sought again, in the recording as it was.
        jumps = [
            one._replace(lag=one.lag + signals.drift * (one.sample + one.lag)) for one in jumps
        ]
        spliced = mended(recording, source, jumps)
        joined = _without_drift(*spliced)
        if joined.arrival.sharpness < _SHARPER * signals.arrival.sharpness:
            break
        signals, (recording, source), undone = joined, spliced, undone + jumps
    if not undone:
        return signals
    # Splicing can make one repeating sound follow another, so that proves nothing of the source.
    return signals._replace(findings=(_about(sorted(undone)),), related=False)


def synchronised_turn(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]
) -> Signals:
    """To within some samples. What is left counts as the head's own movement."""
    course, findings = course_of(recording, source), []
    if jumps := course.jumps():
        recording, source = mended(recording, source, jumps)
        course, findings = course_of(recording, source), [_about(jumps)]
    if drift := course.drift():
        recording = resample(recording, 1 + drift, 1)
        course = course._replace(lags=(course.lags - drift * course.samples) / (1 + drift))
    return Signals(
        recording,
        source,
        True,
        course.arrival,
        drift,
        tuple(findings),
        turning=True,
        related=course.is_clear,
    )


def _without_drift(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]) -> Signals:
    original, drift = recording, 0.0
    if min(recording.shape[-1], len(source)) > TRACKED_SAMPLES:
        heard, played, _ = loudest_overlap(recording, source, TRACKED_SAMPLES)
        drift = find_drift(glimpses_of(heard, played, find_arrival(heard, played).strongest))
        recording = resample(original, 1 + drift, 1)
    # Once the frames are no longer smeared, a second look is sharper.
    for look in range(_LOOKS + 1):
        arrival = find_arrival(recording, source)
        glimpses = glimpses_of(recording, source, arrival.strongest)
        if look == _LOOKS or not (remaining := find_drift(glimpses)):
            break
        drift += remaining
        del recording
        recording = resample(original, 1 + drift, 1)
    steady = glimpses is not None and is_steady(glimpses)
    return Signals(recording, source, True, arrival, drift, related=steady)


def _about(jumps: list[Jump]) -> Finding:
    listed = ", ".join(
        f"{abs(jump.size) / SAMPLE_RATE * 1000:.1f} ms {'extra' if jump.size > 0 else 'missing'} "
        f"at {(jump.sample + jump.lag) / SAMPLE_RATE:.1f} s"
        for jump in jumps[:_LISTED_JUMPS]
    )
    more = f" and {len(jumps) - _LISTED_JUMPS} more" * (len(jumps) > _LISTED_JUMPS)
    return warning(
        Code.TIME_JUMP,
        f"the recording has {listed}{more}, which was mended. {JUMP_REMEDY}",
    )
