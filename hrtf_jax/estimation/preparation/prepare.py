"""From a task as recorded to two signals on one clock and one time base."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.directions import Direction, Turn
from hrtf_jax.dsp.filtering import deviation, excerpt
from hrtf_jax.estimation.findings import Code, Finding, has, refuse_unless
from hrtf_jax.estimation.preparation import validation
from hrtf_jax.estimation.preparation.arrival import find_arrival, loudest_stretch
from hrtf_jax.estimation.preparation.broken_sweep import check_unbroken
from hrtf_jax.estimation.preparation.calibration import calibrated
from hrtf_jax.estimation.preparation.clock import Signals, synchronised, synchronised_turn
from hrtf_jax.estimation.preparation.conforming import Conformed, conformed, conformed_equipment
from hrtf_jax.estimation.preparation.drift import repeats
from hrtf_jax.estimation.preparation.ears import compare_ears
from hrtf_jax.estimation.preparation.hum import remove_hum
from hrtf_jax.estimation.preparation.rate import check_rates
from hrtf_jax.estimation.preparation.relation import relation_of
from hrtf_jax.estimation.preparation.wiring import (
    Balance,
    check_ears,
    matched,
    survey_of,
    without_leak,
)
from hrtf_jax.io.audio import Audio
from hrtf_jax.io.tasks import Task

ARRIVAL_TAP = 1024  # Where the first arrival lies in the response between prepared signals.
RESPONSE_TAPS = 32_768

_Repaired = tuple[Signals, Balance, float]  # The last is the delay that equipment gave the source.


class Prepared(NamedTuple):
    """`recording[:, recorded_from:]` is `source` through a response that starts at `ARRIVAL_TAP`.

    Before `recorded_from` the microphones were not running, and `recording` is zero.
    """

    recording: Float[np.ndarray, "2 t"]
    source: Float[np.ndarray, "t"]
    recorded_from: int
    direction: Direction  # Of a turn, where it starts.
    bandwidth_hz: float  # Above this, the signals say nothing about the listener.
    level: float  # The factor that was taken out of the response.
    latency: float  # Samples from the source's start to the first arrival in the recording.
    origin: int  # The sample of the recording as given at which these signals begin.
    drift: float
    trackable: bool  # Whether the source can show drift and sway, as one sweep cannot.
    calibrated: tuple[str, ...]
    findings: tuple[Finding, ...]
    balance: Balance
    # Sway was taken out of the direct sound. Reflections come from other sides, and still move.
    steadied: bool = False
    # The deviation that a fault adds to the magnitudes, and that no method's model of noise has.
    doubt_db: Float[np.ndarray, "bins"] | float = 0.0

    def loudest(self, samples: int) -> "Prepared":
        """At most so much of the recording, with the source that still reverberates into it."""
        first, stop = loudest_stretch(self.source, self.recorded_from, len(self.source), samples)
        if stop - first == len(self.source):
            return self
        start = max(first - RESPONSE_TAPS, 0)
        recording = excerpt(self.recording[:, first:stop], start - first, stop - first)
        source = self.source[start:stop]
        return self._replace(recording=recording, source=source, recorded_from=first - start)


def prepare(task: Task | Conformed) -> Prepared:
    """Raises `InputError` for a task that cannot give a right answer."""
    return _prepared(task if isinstance(task, Conformed) else conformed(task), _repaired)


def prepare_equipment(recording: Audio, source: Audio) -> Prepared:
    """For a take of equipment, whose one or two channels are not held to what ears are like."""
    return _prepared(conformed_equipment(recording, source), _as_they_are)


def _prepared(task: Conformed, repair: Callable[[Signals, Conformed], _Repaired]) -> Prepared:
    signals, balance, filter_delay = repair(_on_one_clock(task), task)
    recording, source, arrival = signals.recording, signals.source, signals.arrival
    # In the source's time: what was recorded while the source, or its reverberation, sounded.
    shift = arrival.first - ARRIVAL_TAP
    first, stop = max(-shift, 0), min(recording.shape[-1] - shift, len(source) + RESPONSE_TAPS)
    start = max(first - RESPONSE_TAPS, 0)
    recording = excerpt(recording, start + shift, stop + shift)
    remove_hum(
        recording[:, first - start :], excerpt(source, first - ARRIVAL_TAP, stop - ARRIVAL_TAP)
    )
    source = excerpt(source, start, stop)
    recording_level, source_level = deviation(recording), deviation(source)
    recording /= recording_level
    source /= source_level
    return Prepared(
        recording,
        source,
        first - start,
        Direction(task.direction.azimuth_deg, task.direction.elevation_deg),
        task.bandwidth_hz,
        recording_level / source_level * task.level,
        arrival.first + filter_delay,
        start + shift,
        signals.drift,
        signals.repeats,
        tuple(task.equipment),
        (*task.findings, *signals.findings),
        balance,
    )


def _on_one_clock(task: Conformed) -> Signals:
    recording, source, turning = task.recording, task.source, isinstance(task.direction, Turn)
    if repeats(source):
        validation.check_breadth(source)
        signals = (synchronised_turn if turning else synchronised)(recording, source)
    else:
        refuse_unless(
            not turning,
            Code.NARROW_SOURCE,
            "source",
            "sounds each frequency only once, so each direction of a turn would get just a few. "
            "Play speech, music or noise.",
        )
        recording, source = _with_lead(recording, source)
        signals = Signals(recording, source, False, find_arrival(recording, source, whole=True))
    if not signals.related:
        _check_related(signals, recording, source, task)
    return signals


def _as_they_are(signals: Signals, _: Conformed) -> _Repaired:
    return signals, Balance(np.nan, 0.0, 0.0), 0.0


def _repaired(signals: Signals, task: Conformed) -> _Repaired:
    """Without the faults of the wiring, and without the equipment."""
    equipment, delay, view = task.equipment, 0.0, survey_of(signals)
    # A leak has not been through the equipment.
    cleaned = without_leak(signals, view)
    if equipment:
        recording, source, delay = calibrated(cleaned.recording, cleaned.source, equipment)
        cleaned = cleaned.changed(recording=recording, source=source)
    if not cleaned.repeats:
        check_unbroken(cleaned.recording, cleaned.source)
    ears = compare_ears(view if cleaned is signals else survey_of(cleaned))
    check_ears(ears)
    return *matched(cleaned, ears), delay


def _check_related(
    signals: Signals,
    recording: Float[np.ndarray, "2 t"],
    source: Float[np.ndarray, "s"],
    task: Conformed,
) -> None:
    """`recording` and `source` are as they were before they were put on one clock."""
    relation = relation_of(
        signals.recording, signals.source, signals.arrival.first, signals.repeats
    )
    # A rate that is only a little off passes for many jumps.
    if not relation.is_sharp or has(signals.findings, Code.TIME_JUMP):
        check_rates(recording, source, *task.rates)
    refuse_unless(
        relation.holds,
        Code.UNRELATED_SOURCE,
        "source",
        "explains too little of the recording, or has no sharp arrival in it, so it is unrelated "
        "or drowned in noise. Give the very file that was played, and play it above the noise.",
    )


def _with_lead(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]
) -> tuple[Float[np.ndarray, "2 longer"], Float[np.ndarray, "padded"]]:
    """Put a pause ahead of a click that opens the source, since both signals get faded in.

    The recording's pause is taken from its end, so that the error ahead of the arrival is not zero.
    """
    opening = source[:ARRIVAL_TAP]
    if 2 * opening @ opening < source @ source:
        return recording, source
    pause = 2 * ARRIVAL_TAP
    return np.hstack([recording[:, -pause:], recording]), np.pad(source, (pause, 0))
