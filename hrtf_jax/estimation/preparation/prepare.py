"""From a task as recorded to two signals on one clock and one time base."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import Direction
from hrtf_jax.dsp.filtering import block_means, convolve, excerpt, faded
from hrtf_jax.dsp.resampling import resample, resample_response
from hrtf_jax.estimation.findings import Code, Finding, refuse_unless
from hrtf_jax.estimation.preparation import validation
from hrtf_jax.estimation.preparation.arrival import Arrival, find_arrival, loudest_overlap
from hrtf_jax.estimation.preparation.drift import TRACKED_SAMPLES, find_drift, repeats
from hrtf_jax.estimation.preparation.hum import remove_hum
from hrtf_jax.estimation.preparation.relation import relation_of
from hrtf_jax.io.audio import Audio
from hrtf_jax.io.task_json import checked_direction
from hrtf_jax.io.tasks import Task

ARRIVAL_TAP = 1024  # Where the first arrival lies in the response between prepared signals.
RESPONSE_TAPS = 32_768
_PASSBAND = 0.45  # Of a sample rate: what converters and resamplers pass unchanged.
_RESAMPLER_RINGING = 256  # Samples.
# A codec's cut-off, as tuned on the validation listeners: a fall of the gain from its median below
# 5.5 kHz, that lasts for some of these bands. Ears have notches too, but none so wide in both.
_CLIFF, _CLIFF_BANDS, _CLIFF_WIDTH = 10 ** (-30 / 10), 128, 6
_CLIFF_STEP = 10 ** (-18 / 10)  # From the same width of bands just below.
_CLIFF_RANGE_HZ = (3_000, 19_500)
_CLIFF_SAMPLES, _CLIFF_FADE = 30 * SAMPLE_RATE, 2048


class Prepared(NamedTuple):
    """`recording[:, recorded_from:]` is `source` through a response that starts at `ARRIVAL_TAP`.

    Before `recorded_from` the microphones were not running, and `recording` is zero.
    """

    recording: Float[np.ndarray, "2 t"]
    source: Float[np.ndarray, "t"]
    recorded_from: int
    direction: Direction
    bandwidth_hz: float  # Above this, the signals say nothing about the listener.
    level: float  # The factor that was taken out of the response.
    latency: int  # Samples from the source's start to the first arrival in the recording.
    origin: int  # The sample of the recording as given at which these signals begin.
    drift: float
    trackable: bool  # Whether the source can show drift and sway, as one sweep cannot.
    calibrated: tuple[str, ...]
    findings: tuple[Finding, ...]
    # Sway was taken out of the direct sound. Reflections come from other sides, and still move.
    steadied: bool = False


def prepare(task: Task) -> Prepared:
    """Raises `InputError` for a task that cannot give a right answer."""
    direction = checked_direction(*task.direction)
    findings = validation.check_recording(task.recording)
    played, about_source = validation.mono_source(task.source)
    recording, recording_peak = _conformed(task.recording)
    (source,), source_peak = _conformed(played)
    recording, source = _calibrated(recording, source, task)
    trackable = repeats(source)
    if trackable:
        validation.check_breadth(source)
        recording, arrival, drift = _synchronised(recording, source)
    else:
        recording, source = _with_lead(recording, source)
        arrival, drift = find_arrival(recording, source, whole=True), 0.0
    refuse_unless(
        relation_of(recording, source, arrival.first, trackable).holds,
        Code.UNRELATED_SOURCE,
        "source",
        "explains too little of the recording, or has no sharp arrival in it, so it is unrelated "
        "or drowned in noise. Give the very file that was played, and play it above the noise.",
    )
    # In the source's time: what was recorded while the source, or its reverberation, sounded.
    shift = arrival.first - ARRIVAL_TAP
    first, stop = max(-shift, 0), min(recording.shape[-1] - shift, len(source) + RESPONSE_TAPS)
    start = max(first - RESPONSE_TAPS, 0)
    heard = slice(first + shift, stop + shift)
    recording = remove_hum(
        recording[:, heard], excerpt(source, first - ARRIVAL_TAP, stop - ARRIVAL_TAP)
    )
    recording, source = (
        excerpt(recording, start - first, stop - first),
        excerpt(source, start, stop),
    )
    lowest_rate = min(audio.sample_rate for audio in task if isinstance(audio, Audio))
    rate_limit = _PASSBAND * lowest_rate if lowest_rate < SAMPLE_RATE else SAMPLE_RATE / 2
    recording_level, source_level = recording.std(), source.std()
    return Prepared(
        recording / recording_level,
        source / source_level,
        first - start,
        direction,
        min(rate_limit, _cutoff_hz(recording, source)),
        float(recording_level / source_level) * recording_peak / source_peak,
        arrival.first,
        start + shift,
        drift,
        trackable,
        tuple(role for role in ("loudspeaker", "microphones") if getattr(task, role) is not None),
        (*findings, *about_source),
    )


def _conformed(audio: Audio) -> tuple[Float[np.ndarray, "channels t"], float]:
    """At the package's rate, with a peak near 1 and no offset; and the peak that it had."""
    peak = float(np.abs(audio.samples).max())
    samples = (audio.samples / peak).astype(np.float32)
    samples -= samples.mean(-1, keepdims=True)
    return resample(samples, audio.sample_rate, SAMPLE_RATE), peak


def _calibrated(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], task: Task
) -> tuple[Float[np.ndarray, "2 t"], Float[np.ndarray, "longer"]]:
    """Cancel the equipment by filtering the other side with it, so that nothing is inverted."""

    def response(name: str, audio: Audio, channels: int) -> np.ndarray:
        samples = validation.checked_calibration(name, audio, channels).samples
        # The margin keeps the resampler's ringing, which is part of the response.
        padded = np.pad(samples / np.abs(samples).max(), ((0, 0), (_RESAMPLER_RINGING,) * 2))
        return resample_response(padded.astype(np.float32), audio.sample_rate, SAMPLE_RATE)

    if task.loudspeaker is not None:
        source = convolve(source, response("loudspeaker", task.loudspeaker, 1)[0])
    if task.microphones is not None:
        microphones = response("microphones", task.microphones, 2)
        for microphone in microphones:
            source = convolve(source, microphone)
        if len(microphones) == 2:  # Each ear gets the other's colour, and the source both.
            recording = convolve(recording, microphones[::-1])[:, : recording.shape[-1]]
    return recording, source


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


def _synchronised(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"]
) -> tuple[Float[np.ndarray, "2 resampled"], Arrival, float]:
    """The recording on the source's clock, its arrival, and the drift that was removed."""
    original, drift = recording, 0.0
    if min(recording.shape[-1], len(source)) > TRACKED_SAMPLES:
        heard, played, _ = loudest_overlap(recording, source, TRACKED_SAMPLES)
        drift = find_drift(heard, played, find_arrival(heard, played).strongest)
        recording = resample(original, 1 + drift, 1)
    arrival = find_arrival(recording, source)
    for _ in range(2):  # Once the frames are no longer smeared, a second look is sharper.
        remaining = find_drift(recording, source, arrival.strongest)
        if not remaining:
            break
        drift += remaining
        recording = resample(original, 1 + drift, 1)
        arrival = find_arrival(recording, source)
    return recording, arrival, drift


def _cutoff_hz(recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "t"]) -> float:
    """Where a codec or a filter cut the recording off, though the source went on."""
    length, bands = min(len(source), _CLIFF_SAMPLES), _CLIFF_BANDS
    start = (len(source) - length) // 2
    both = np.vstack([source[start : start + length], recording[:, start : start + length]])
    power = block_means(
        np.abs(fft.rfft(faded(both, _CLIFF_FADE), fft.next_fast_len(length, True))) ** 2, bands
    )
    gain = power[1:].sum(0) / (power[0] + 1e-20)
    width = SAMPLE_RATE / 2 / bands
    dead = gain < _CLIFF * np.median(gain[: bands // 4])
    shut = np.convolve(dead, np.ones(_CLIFF_WIDTH), "valid") == _CLIFF_WIDTH
    # A dull loudspeaker fades away slowly, and what it leaves is still to be followed.
    ahead = np.lib.stride_tricks.sliding_window_view(np.pad(gain, (_CLIFF_WIDTH, 0)), _CLIFF_WIDTH)
    beyond = np.lib.stride_tricks.sliding_window_view(gain, _CLIFF_WIDTH)
    steep = np.median(beyond, -1) < _CLIFF_STEP * np.median(ahead[: len(beyond)], -1)
    shut &= steep
    lowest, highest = (int(hz / width) for hz in _CLIFF_RANGE_HZ)
    shut[:lowest] = shut[highest:] = False
    return (int(shut.argmax()) - _CLIFF_WIDTH // 2) * width if shut.any() else SAMPLE_RATE / 2
