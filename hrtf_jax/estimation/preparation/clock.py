"""This puts the two signals on one clock, without drift, and finds the first arrival."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.conventions import Values
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.estimation.delay.course import course_of
from hrtf_jax.estimation.delay.drift import TRACKED_SAMPLES, find_drift, is_steady, repeats
from hrtf_jax.estimation.delay.segments import WIDE, segments_of
from hrtf_jax.estimation.preparation.arrival import (
    ARRIVAL_TAP,
    Arrival,
    find_arrival,
    loudest_overlap,
    pooled_lag,
)
from hrtf_jax.estimation.preparation.given_response import is_response
from hrtf_jax.findings import Code, refuse_unless

PAUSE = 2 * ARRIVAL_TAP  # Samples that go ahead of a click.
_LOOKS = 3
_USUAL_SAMPLES, _NATS_PER_BLOCK = 24, 2  # Of a turn's arrival. Chosen, and not tuned.


class Signals(NamedTuple):
    """These are a recording and its source, at the package's rate and on one clock."""

    recording: Float[np.ndarray, "2 t"]
    source: Float[np.ndarray, "s"]
    repeats: bool  # Whether the source returns to its frequencies, as one sweep does not.
    arrival: Arrival
    find_arrival: Callable[[np.ndarray, np.ndarray], Arrival]  # As suits this source and motion.
    drift: float = 0.0  # That was taken out of the recording.
    unbroken: bool = False  # The arrival is known to make no sudden step.
    followed: bool = False  # It showed in block after block, as only the right source's does.
    filter_delay: float = 0.0  # Samples by which a calibration has delayed the source.

    def changed(self, **signals: np.ndarray) -> "Signals":
        """Put these signals in place, and find the arrival anew."""
        new = self._replace(**signals)  # type: ignore[arg-type]
        return new._replace(arrival=new.find_arrival(new.recording, new.source))


def synchronised(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], turning: bool = False
) -> Signals:
    """Take the drift out of the recording, and find the first arrival."""
    if is_response(source):
        return Signals(recording, source, False, find_arrival(recording, source), find_arrival)
    if repeats(source):
        return _without_drift(recording, source, turning)
    refuse_unless(
        not turning,
        Code.NARROW_SOURCE,
        "source",
        "sounds each frequency only once, so each direction of a turn would get just a few. "
        "Play speech, music or noise.",
    )
    recording, source = _with_opening_pause(recording, source)
    find = functools.partial(find_arrival, whole=True)
    return Signals(recording, source, False, find(recording, source), find)


def _without_drift(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], turning: bool
) -> Signals:
    look, drift = _at_turn if turning else _at_still_head, 0.0
    if not turning and min(recording.shape[-1], len(source)) > TRACKED_SAMPLES:
        drift = look(*loudest_overlap(recording, source, TRACKED_SAMPLES)[:2]).drift
    # Once the sound is no longer smeared, a second look is sharper.
    for looks_left in reversed(range(_LOOKS)):
        seen = look(resample(recording, 1 + drift, 1), source)
        if not (seen.drift and looks_left):
            break
        drift += seen.drift
        del seen  # Its recording may be long.
    return seen._replace(drift=drift)


def _at_still_head(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]) -> Signals:
    """Give the signals as they are, with the drift that is still in them."""
    lag = (arrival := find_arrival(recording, source)).strongest
    first = min(max(lag, 0), recording.shape[-1] - 1)
    overlap = recording[:, first : max(lag + len(source), first + 1)]
    segments = segments_of(overlap, source, lag - first, WIDE)
    drift, steady = find_drift(segments), is_steady(segments)
    return Signals(recording, source, True, arrival, find_arrival, drift, steady, steady)


def _at_turn(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]) -> Signals:
    """Do the same for a turn, whose arrival is the sharper the more blocks show its usual delay."""
    course = course_of(recording, source, lag := pooled_lag(recording, source), turning=True)
    lags = np.array([one.lag for one in course.matches] or [lag])
    usual = round(np.quantile(lags, 0.5, method="lower"))
    nats = _NATS_PER_BLOCK * np.sum(np.abs(lags - usual) < _USUAL_SAMPLES)
    found = Arrival(usual, usual, np.sqrt(2 * nats)), lambda *both: _at_turn(*both).arrival
    return Signals(recording, source, True, *found, course.drift, not course.jumps, course.is_clear)


def _with_opening_pause(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]
) -> tuple[Float[np.ndarray, "2 longer"], Float[np.ndarray, "padded"]]:
    """Put a pause ahead of a click that opens the source, since both signals get faded in.

    The recording's pause is taken from its end, so that the error ahead of the arrival is not zero.
    """
    if not opens_with_click(source):
        return recording, source
    return np.hstack([recording[:, -PAUSE:], recording]), np.pad(source, (PAUSE, 0))


def opens_with_click(source: Values) -> Values:
    opening = source[:ARRIVAL_TAP]
    return 2 * opening @ opening >= source @ source
