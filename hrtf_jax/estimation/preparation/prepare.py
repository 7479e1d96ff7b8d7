"""This puts two signals on one time base, which is what every estimator starts from."""

from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array, Float, Int

from hrtf_jax.dsp.conventions import SAMPLE_RATE, namespace
from hrtf_jax.dsp.directions import Direction
from hrtf_jax.dsp.filtering import deviation, excerpt
from hrtf_jax.estimation.delay.segments import COARSE, Resolution, Segments, segments_of
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP, loudest_stretch
from hrtf_jax.estimation.preparation.clock import Signals
from hrtf_jax.estimation.preparation.conforming import Conformed
from hrtf_jax.estimation.preparation.given_response import is_response
from hrtf_jax.estimation.preparation.hum import remove_hum

Count = TypeVar("Count", int, Array)

RESPONSE_TAPS = 32_768
CENTRE_TAP = ARRIVAL_TAP + 16  # Of the direct sound in both ears.
_COPIED_SAMPLES = 120 * SAMPLE_RATE  # Of more, the second that is lost is under 1 %.


class Padded(NamedTuple):
    """These are a `Prepared`'s signals for a pure function. Zeros follow `length` samples."""

    recording: Float[Array, "2 size"]
    source: Float[Array, "size"]
    recorded_from: Int[Array, ""]
    length: Int[Array, ""]


class Prepared(NamedTuple):
    """`recording[:, recorded_from:]` is `source` through a response that starts at `ARRIVAL_TAP`.

    Before `recorded_from` the microphones were not running, and `recording` is zero. If the task
    is a response, `recording` is that, and `source` is a lone 1.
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
    # Sway was taken out of the direct sound. Reflections come from other sides, and still move.
    steadied: bool = False
    gains_known: bool = False  # Each microphone had a response of its own.
    offset_deg: float = 0.0  # From a nominal azimuth to the one that the sound seems to come from.

    @property
    def length(self) -> int:
        return self.recording.shape[-1]

    def padded(self, size: int) -> Padded:
        signals = (excerpt(one, 0, size) for one in (self.recording, self.source))
        return Padded(*signals, np.int32(self.recorded_from), np.int32(self.length))  # type: ignore[call-arg, arg-type]

    def segments(self, resolution: Resolution = COARSE) -> Segments:
        signals = self.recording, self.source
        return segments_of(*signals, CENTRE_TAP, resolution, self.recorded_from, self.bandwidth_hz)

    def loudest(self, samples: int) -> "Prepared":
        """Keep at most so much of the recording, with the source that reverberates into it."""
        first, stop = loudest_stretch(self.source, self.recorded_from, len(self.source), samples)
        if stop - first == len(self.source):
            return self
        start = max(first - RESPONSE_TAPS, 0)
        recording = excerpt(self.recording[:, first:stop], start - first, stop - first)
        source = self.source[start:stop]
        return self._replace(recording=recording, source=source, recorded_from=first - start)


def overlap(arrival: Count, recorded: Count, played: Count) -> tuple[Count, Count, Count]:
    """Give what is kept of signals of these lengths, with this lag of the first arrival.

    In the source's time, that is from where it still reverberates into the recording, from where
    the recording begins, and to where either that or the reverberation ends.
    """
    xp, shift = namespace(arrival), arrival - ARRIVAL_TAP
    first, stop = xp.maximum(-shift, 0), xp.minimum(recorded - shift, played + RESPONSE_TAPS)
    return xp.maximum(first - RESPONSE_TAPS, 0), first, stop


def prepare(
    task: Conformed, signals: Signals, overwrite: bool = False, offset_deg: float = 0.0
) -> Prepared:
    """Cut to where both signals have sound, without hum, and at unit level.

    With `overwrite`, long signals are not copied. They lose the ends that zeros would have padded.
    """
    recording, source, arrival = signals.recording, signals.source, signals.arrival
    shift = arrival.first - ARRIVAL_TAP
    start, first, stop = map(int, overlap(arrival.first, recording.shape[-1], len(source)))
    if is_response(source):
        recording, source = excerpt(recording, shift, shift + RESPONSE_TAPS), source.copy()
        start = first = 0
    elif overwrite and signals.repeats and stop - start > _COPIED_SAMPLES:
        start, first, stop = first, first + RESPONSE_TAPS * (first > 0), min(stop, len(source))
        recording, source = recording[:, start + shift : stop + shift], source[start:stop]
        recording[:, : first - start] = 0
    else:
        recording = excerpt(recording, start + shift, stop + shift)
        source = excerpt(source, start, stop)
    if is_response(source):  # Its energy is the power that it gives to a source of unit power.
        recording_level, source_level = deviation(recording) * RESPONSE_TAPS**0.5 + 1e-20, 1.0
    else:
        remove_hum(recording[:, first - start :], source, first - start - ARRIVAL_TAP)
        recording_level, source_level = deviation(recording), deviation(source)
    recording /= recording_level
    source /= source_level
    stated = task.direction
    return Prepared(
        recording,
        source,
        first - start,
        stated
        if isinstance(stated, Direction)
        else Direction(stated.azimuth_deg, stated.elevation_deg),
        task.bandwidth_hz,
        recording_level / source_level * task.level,
        arrival.first + signals.filter_delay - task.padding,
        start + shift,
        signals.drift,
        signals.repeats,
        tuple(task.equipment),
        gains_known=len(task.equipment.get("microphones", ())) == 2,
        offset_deg=offset_deg,
    )
