"""This sends one sound out and takes one recording in, through the callbacks of streams."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from hrtf_jax.core import Audio
from hrtf_jax.dsp.filtering import excerpt
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.tuples import KeepsAttributes

TAIL_S = 1.5  # Recorded after a sound ends: its latency, over Bluetooth too, and its reverberation.
_STALLED_S, _POLL_S = 4.0, 0.05
# Windows hands samples over every 10 ms, so even the earliest callback of a window varies by that.
_LOST_S, _WINDOW_S = 0.015, 0.5


class Stalled(Exception):
    """The "input" or the "output" fell silent, as a device does that is unplugged."""


class Capture(KeepsAttributes, Audio):  # type: ignore[misc]
    """This is a recording, with the seconds at which the driver said that samples were lost."""

    gaps_s: tuple[float, ...] = ()


class Transfer:
    """One sound is played while the microphones are recorded. Channels are counted from 1.

    `timed` is for drivers that never report lost samples: the callbacks' times then show them.
    """

    def __init__(
        self,
        sound: Audio,
        output_rate: int,
        outputs: Sequence[int],
        input_rate: int,
        inputs: Sequence[int],
        timed: bool = False,
    ) -> None:
        self._sound = resample(sound.samples, sound.sample_rate, output_rate)
        self._outputs, self._inputs = np.subtract(outputs, 1), np.subtract(inputs, 1)
        self._rate, self._output_rate = input_rate, output_rate
        self._wanted = round((self._sound.shape[-1] / output_rate + TAIL_S) * input_rate)
        self._frames = {"input": 0, "output": 0}
        self._start = 0  # The input's frame at which the output began.
        self._blocks: list[np.ndarray] = []
        self._gaps: set[int] = set()
        self._timed = timed
        # Of each callback: its time, the seconds of sound up to its end, and the input's frame.
        self._calls: dict[str, list[tuple[float, float, int]]] = {"input": [], "output": []}

    def take(self, block: np.ndarray, frames: int, times: Any, status: Any) -> None:
        self._note("input", times, (self._frames["input"] + frames) / self._rate)
        if status.input_overflow or status.input_underflow:
            self._gaps.add(self._frames["input"])
        self._blocks.append(block[:, self._inputs].T)
        self._frames["input"] += frames

    def give(self, block: np.ndarray, frames: int, times: Any, status: Any) -> None:
        given = self._frames["output"]
        self._note("output", times, (given + frames) / self._output_rate)
        if not given:
            self._start = self._frames["input"]
        if status.output_underflow or status.output_overflow:
            self._gaps.add(self._frames["input"])
        block[:] = 0
        block[:, self._outputs] = excerpt(self._sound, given, given + frames).T
        self._frames["output"] += frames

    def exchange(self, heard: np.ndarray, played: np.ndarray, *rest: Any) -> None:
        self.give(played, *rest)
        self.take(heard, *rest)

    def run(self, streams: Sequence[Any]) -> Capture:
        """Run the recorder's stream and the player's, or one that does both."""
        for kind, stream in zip(self._frames, streams, strict=False):
            stream.start()
            self._wait(kind, 1)
        self._wait("output", self._sound.shape[-1])
        self._wait("input", self._start + self._wanted)
        gaps = self._gaps.union(*(_setbacks(list(calls)) for calls in self._calls.values()))
        gaps_s = tuple((frame - self._start) / self._rate for frame in sorted(gaps))
        return Capture(np.hstack(self._blocks)[:, self._start :], self._rate).having(gaps_s=gaps_s)

    def _note(self, kind: str, times: Any, sound_s: float) -> None:
        if self._timed and getattr(times, "currentTime", None):  # A driver may have no clock.
            self._calls[kind].append((times.currentTime, sound_s, self._frames["input"]))

    def _wait(self, kind: str, frames: int) -> None:
        seen, since = self._frames[kind], time.monotonic()
        while self._frames[kind] < frames:
            time.sleep(_POLL_S)
            if self._frames[kind] > seen:
                seen, since = self._frames[kind], time.monotonic()
            elif time.monotonic() - since > _STALLED_S:
                raise Stalled(kind)


def _setbacks(calls: list[tuple[float, float, int]]) -> list[int]:
    """Find the frames at which a stream fell behind the clock for good.

    A callback that is only late is made up for by the next ones. Lost samples never are.
    """
    if not calls:
        return []
    time_s, sound_s, frames = np.array(calls).T
    lag_s, width = time_s - sound_s, max(int(np.searchsorted(sound_s, _WINDOW_S)), 1)
    if len(lag_s) < 2 * width:
        return []
    least_s = np.lib.stride_tricks.sliding_window_view(lag_s, width).min(-1)
    behind = least_s[width:] - least_s[:-width] > _LOST_S
    return frames[width + np.flatnonzero(np.diff(behind, prepend=0) > 0)].astype(int).tolist()
