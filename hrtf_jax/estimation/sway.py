"""This finds a head's sway, and takes it out of its recording."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.conventions import SAMPLE_RATE, SPEED_OF_SOUND
from hrtf_jax.dsp.filtering import excerpt, frame_spectra, overlap_add
from hrtf_jax.dsp.padded import padded_size
from hrtf_jax.estimation.delay.segments import SEGMENT, Segments
from hrtf_jax.estimation.delay.tracker import DelayTrack, track_delays
from hrtf_jax.estimation.preparation.prepare import RESPONSE_TAPS, Prepared
from hrtf_jax.programs import Program, storable

_MM_PER_SAMPLE = 1000 * SPEED_OF_SOUND / SAMPLE_RATE
# Standard errors. On the validation listeners a still head reached 1.7, and 1 mm mostly gave 4.
_MIN_EVIDENCE = 2.2
# Sway that happens to end further away is taken for drift at first. A drift that slid by less than
# this many times the sway's RMS is given back to it.
_TREND_OF_SWAY = 6
_TRACK_MARGIN = 32  # Segments of zeros, at least, between the end of a track and its start.
_HOP, _MAX_DELAY = 256, 128  # Samples, of the frames that are each delayed as a whole.
_MAX_POINTS = 400  # Of the track that is reported.
_SOUNDING = 0.05  # Of a segment's mean weight. The track is reported between such segments.
_CHUNK = 512  # Hops at a time, which bounds the memory.
_TRACKER = Program(track_delays, "tracker")
storable(DelayTrack)


class Sway(NamedTuple):
    """This says how far each ear was from its mean place, along the path from the loudspeaker."""

    times_s: Float[np.ndarray, "points"]  # In the recording.
    distances_mm: Float[np.ndarray, "2 points"]  # Positive is further away.

    @property
    def rms_mm(self) -> float:
        """Give the RMS movement of the head's centre."""
        return float(np.sqrt(np.mean(self.distances_mm.mean(0) ** 2)))

    @property
    def interaural_mm(self) -> float:
        """Give the RMS of one ear's distance less the other's, which turning changes."""
        return float(np.sqrt(np.mean(np.diff(self.distances_mm, axis=0) ** 2)))


def steadied(task: Prepared) -> tuple[Prepared, Sway]:
    """Give the task with a still head's direct sound, and the sway, which is zero if none shows."""
    segments = task.segments()
    count = segments.weight.shape[1]
    # With the response, so that the tracker compiles at the lengths at which the division does.
    most = (padded_size(task.length + RESPONSE_TAPS) - RESPONSE_TAPS) // SEGMENT
    padded = 2 * fft.next_fast_len((most + _TRACK_MARGIN) // 2)
    padding = (0, 0), (0, padded - count), (0, 0)
    track = _TRACKER(Segments(*(np.pad(field, padding) for field in segments)))  # type: ignore[arg-type]
    weight = np.asarray(segments.weight).sum((0, 2)) + 1e-20
    first, last = np.flatnonzero(weight > _SOUNDING * weight.mean())[[0, -1]]
    centres = (np.arange(count) + 0.5) * SEGMENT
    times_s = (centres + task.origin) / SAMPLE_RATE
    if not float(track.evidence) > _MIN_EVIDENCE:
        return task, Sway(times_s[[first, last]], np.zeros((2, 2)))
    delays = np.asarray(track.delays)[:, :count]
    delays = delays - np.average(delays, 1, weight)[:, None]
    recording = advanced(task.recording, centres, delays)
    recording[:, : task.recorded_from] = 0
    task = task._replace(recording=recording, steadied=True)
    shown = slice(first, last + 1, -(-(last + 1 - first) // _MAX_POINTS))
    delays, trend = delays[:, shown], task.drift * centres[shown]
    if np.ptp(trend) < _TREND_OF_SWAY * delays.std():
        task, delays = task._replace(drift=0.0), delays + trend
    return task, Sway(times_s[shown], _MM_PER_SAMPLE * (delays - delays.mean(-1, keepdims=True)))


def advanced(
    signal: Float[np.ndarray, "2 t"],
    times: Float[np.ndarray, "n"],
    delays: Float[np.ndarray, "2 n"],
) -> Float[np.ndarray, "2 t"]:
    """Give `signal[t + delay(t)]`, for slowly changing delays that are known at `times`."""
    size, result = 2 * _HOP + 2 * _MAX_DELAY, np.empty_like(signal)
    radians = 2 * np.pi * fft.rfftfreq(size).astype(np.float32)
    for start in range(0, signal.shape[-1], _CHUNK * _HOP):
        part = result[:, start : start + _CHUNK * _HOP]
        centres = start + _HOP * np.arange(-1, part.shape[-1] // _HOP + 3)
        delay = np.stack([np.interp(centres, times, track) for track in delays])
        phase = (delay.clip(-_MAX_DELAY, _MAX_DELAY) - _MAX_DELAY).astype(np.float32)[..., None]
        around = excerpt(signal, centres[0] - _HOP, centres[-1] + _HOP)
        spectra, turn = frame_spectra(around, 2 * _HOP, _HOP, size), phase * radians
        spectra *= np.stack([np.cos(turn), np.sin(turn)], -1).view(np.complex64)[..., 0]
        moved = overlap_add(fft.irfft(spectra), _HOP)
        part[:] = moved[:, 2 * _HOP + _MAX_DELAY :][:, : part.shape[-1]]
    return result
