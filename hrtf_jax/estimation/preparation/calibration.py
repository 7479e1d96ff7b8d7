"""This cancels the equipment's colour by filtering the other signal, where a task has two."""

import functools

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.core import Audio, Task
from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import convolve, excerpt, power_of
from hrtf_jax.dsp.resampling import resample_response
from hrtf_jax.estimation.preparation.clock import Signals
from hrtf_jax.estimation.preparation.given_response import is_response
from hrtf_jax.estimation.preparation.validation import check_samples
from hrtf_jax.findings import Code, refuse_unless

Responses = dict[str, Float[np.ndarray, "channels taps"]]  # By role, at the package's rate.

_CHANNELS = {"loudspeaker": 1, "microphones": 2}
# Chosen by what they mean, and not tuned.
_KEPT_S = (0.5, 1.5)  # Before the peak and after it. Programs pad a response to many seconds.
_CORE_S, _CORE_SHARE = 0.05, 0.5  # An impulse response has this much energy this near its peak.
_NEGLIGIBLE = 1e-6  # Of the peak.
_DEEPEST = 1e-6  # Of a colour's mean power, below which it is not divided out.


def equipment_of(task: Task) -> Responses:
    given = {role: getattr(task, role) for role in _CHANNELS}
    return {
        role: checked_response(role, audio, _CHANNELS[role])
        for role, audio in given.items()
        if audio is not None
    }


def calibrated(signals: Signals, equipment: Responses, turning: bool) -> Signals:
    if not equipment:
        return signals
    recording, source, delay = signals.recording, signals.source, 0.0
    if is_response(source):
        return signals.changed(recording=functools.reduce(_without, equipment.values(), recording))
    for responses in equipment.values():
        onsets = align(responses).onset
        for response in responses:
            source = convolve(source, response)
        delay += float(onsets.mean())
        if len(responses) == 2:  # Each ear gets the other's colour, and the source both.
            lead = round(float(onsets.mean()))
            recording = excerpt(
                convolve(recording, responses[::-1]), lead, lead + recording.shape[-1]
            )
            delay += lead
    signals = signals._replace(recording=recording, source=source, filter_delay=delay)
    if not turning:
        return signals.changed()
    lag = signals.arrival.first - round(delay)  # A turn's is rough, and slow to find anew.
    return signals._replace(arrival=signals.arrival._replace(first=lag, strongest=lag))


def _without(
    response: Float[np.ndarray, "2 t"], colour: Float[np.ndarray, "channels taps"]
) -> Float[np.ndarray, "2 t"]:
    """Divide a colour out of a response, but not its delay. The noise rises with the sound."""
    size = 2 * fft.next_fast_len(response.shape[-1] + colour.shape[-1], real=True)
    padded = np.roll(excerpt(colour, 0, size), -round(float(align(colour).onset.mean())), -1)
    heard, gain = fft.rfft(response, size), fft.rfft(padded)
    power = power_of(gain)
    divided = fft.irfft(heard * gain.conj() / (power + _DEEPEST * power.mean()))
    return divided[:, : response.shape[-1]].astype(np.float32)


def checked_response(role: str, audio: Audio, channels: int) -> Float[np.ndarray, "n taps"]:
    """Bring a response to the package's rate and a peak near 1, without its padding."""
    check_samples(role, audio, 0)
    refuse_unless(
        len(audio.samples) <= channels and audio.samples.any(-1).all(),
        Code.BAD_CALIBRATION,
        role,
        f"has a silent or surplus channel. Give at most {channels}, none silent.",
    )
    samples = (audio.samples / np.abs(audio.samples).max()).astype(np.float32)
    level = np.abs(samples).max(0)
    seconds = (np.arange(len(level)) - level.argmax()) / audio.sample_rate
    refuse_unless(
        np.sum(level[np.abs(seconds) < _CORE_S] ** 2) > _CORE_SHARE * np.sum(level**2),
        Code.BAD_CALIBRATION,
        role,
        "is spread over time, so it is no impulse response. Give one, or a text curve. A recording "
        "without the head goes to --reference, and one of headphones needs its --source.",
    )
    kept = np.flatnonzero((level > _NEGLIGIBLE) & (seconds > -_KEPT_S[0]) & (seconds < _KEPT_S[1]))
    return resample_response(samples[:, kept[0] : kept[-1] + 1], audio.sample_rate, SAMPLE_RATE)
