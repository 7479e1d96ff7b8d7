"""This gives what headphones do at the microphones, from one seating of them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from hrtf_jax.core import Audio
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import convolve, octave_means, ramp
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.equipment.measurement import HZ, MeasuredResponse, measure
from hrtf_jax.estimation.preparation.calibration import checked_response
from hrtf_jax.estimation.preparation.validation import MIN_SECONDS, check_samples
from hrtf_jax.findings import Code, Finding, Refusal, refuse_unless

# Chosen by what they mean, then checked on ten measured headphones and a live take.
_LEAD = (-512, -128)  # Taps. A source without bass makes a response ring ahead of its onset.
_TREBLE_TAPS, _BASS_TAPS, _BASS_HZ = 512, 4096, (800, 300)
_HALF_TRUSTED_SNR = 10.0
_OTHER_SIDE_DB = 20  # An ear this far below the other hears only that one's earpiece.
_TOGETHER_S = 0.02  # The two sides of one playback arrive within this.
_ROOM_SHARE = 0.1  # Of the energy, later than `_TREBLE_TAPS`.
_NOISE_S, _NOISE_RMS = 4, 0.05
_MIDRANGE = (HZ > 500) & (HZ < 4_000)


class Seating(NamedTuple):
    """A seating is the headphones' response at the microphones, for one time they were put on.

    Attributes:
        power: (2, 4097), the squared gain to each ear, evenly from 0 to 22,050 Hz.
        trust: (2, 4097), from 0, where there was no sound above the noise, to 1.
        findings: What is wrong with the take.
    """

    power: Float[np.ndarray, "2 f"]
    trust: Float[np.ndarray, "2 f"]
    findings: tuple[Finding, ...] = ()

    @property
    def sounded(self) -> Bool[np.ndarray, "2"]:
        return self.trust[:, _MIDRANGE].mean(-1) > 0.5


def seating_of(recording: Audio, source: Audio | None) -> Seating:
    """Measure one take of headphones. One side alone may have sounded.

    Args:
        recording: Two channels, left ear first.
        source: What was played, mono or stereo. With None, `recording` is an impulse response.

    Returns:
        What `compensate` takes.

    Raises:
        InputError: If the take cannot serve, as when it holds a room or swapped sides.
    """
    refuse_unless(
        recording.samples.ndim == 2 and len(recording.samples) == 2,
        Code.NOT_TWO_EARS,
        "recording",
        "is not of two channels. Give the left ear's and the right ear's, even if one side played.",
    )
    if source is None:
        recording, source = _as_a_take(recording)
    check_samples("recording", recording, 0)
    check_samples("source", source, 0)
    sides = _sides(recording, source)
    ears = [
        _ear(side, ear) if isinstance(side, MeasuredResponse) else np.zeros((2, len(HZ)))
        for ear, side in enumerate(sides)
    ]
    power, trust = np.stack(ears, 1)
    level = power[:, _MIDRANGE].mean(-1)
    heard = np.flatnonzero(level > 10 ** (-_OTHER_SIDE_DB / 10) * level.max())
    used = [side for ear in heard if isinstance(side := sides[ear], MeasuredResponse)]
    for side in used:
        _check_dry(side)
    findings = {finding.code: finding for side in used for finding in side.findings}
    return Seating(power, trust * np.isin([0, 1], heard)[:, None], tuple(findings.values()))


def _as_a_take(response: Audio) -> tuple[Audio, Audio]:
    """Play noise through an impulse response, so that it gets every check that a take gets."""
    taps = checked_response("recording", response, 2)
    rate = min(response.sample_rate, SAMPLE_RATE)  # A lower one shows where the response ends.
    noise = np.random.default_rng(0).normal(0, _NOISE_RMS, (1, _NOISE_S * SAMPLE_RATE))
    heard = convolve(noise, taps / np.linalg.norm(taps, axis=-1).max())
    return Audio(resample(heard, SAMPLE_RATE, rate), rate), Audio(noise, SAMPLE_RATE)


def _sides(recording: Audio, source: Audio) -> list[MeasuredResponse | Refusal]:
    """Measure each ear against its own channel of the source, unless the other suits it better."""

    def against(*channels: int) -> list[MeasuredResponse | Refusal]:
        return [
            _measured(_channel(recording, e), _channel(source, c)) for e, c in enumerate(channels)
        ]

    straight = against(0, -1)
    if not np.array_equal(source.samples[0], source.samples[-1]) and not _together(straight):
        refuse_unless(
            not _together(against(-1, 0)),
            Code.SWAPPED_CHANNELS,
            "recording",
            "the left microphone hears the right channel. Put the left ear first, and wear the "
            "headphones the right way round.",
        )
    refusals = [side for side in straight if isinstance(side, Refusal)]
    if len(refusals) == 2:
        raise min(refusals, key=lambda refusal: refusal.code == Code.SILENT)
    return straight


def _together(sides: list[MeasuredResponse | Refusal]) -> bool:
    latencies = [side.latency_s for side in sides if isinstance(side, MeasuredResponse)]
    return len(latencies) == 2 and bool(np.ptp(latencies) < _TOGETHER_S)


def _channel(audio: Audio, index: int) -> Audio:
    """Give one channel with padding, since a click and its response are over at once."""
    pause = round(MIN_SECONDS * audio.sample_rate)
    short = audio.samples.shape[-1] < pause
    return audio._replace(samples=np.pad(audio.samples[index], pause * short)[None])


def _measured(recording: Audio, source: Audio) -> MeasuredResponse | Refusal:
    try:
        return measure(recording, source)
    except Refusal as refusal:
        return refusal


def _ear(side: MeasuredResponse, ear: int) -> Float[np.ndarray, "2 f"]:
    """Give the power and the trust. Only the bass needs a long window, which lets in more noise."""
    time, share = side.time(), ramp(HZ, *_BASS_HZ)
    short, long = (
        ramp(time, *_LEAD) * ramp(time, taps, taps / 2) for taps in (_TREBLE_TAPS, _BASS_TAPS)
    )
    power = np.abs((1 - share) * side.spectra(short)[ear] + share * side.spectra(long)[ear]) ** 2
    noise = side.error[ear] * ((1 - share) * (short @ short) + share * (long @ long))
    snr = octave_means(power, 1 / 3) / noise
    return np.stack([power, snr**2 / (snr**2 + _HALF_TRUSTED_SNR**2)])


def _check_dry(side: MeasuredResponse) -> None:
    time = side.time()
    early, late = ramp(time, *_LEAD) * (time < _TREBLE_TAPS), time >= _TREBLE_TAPS
    direct, after = (np.abs(side.spectra(one)[0]) ** 2 for one in (early, late * 1.0))
    noise = side.error[0] * late.sum()
    clear = _MIDRANGE & (direct > _HALF_TRUSTED_SNR * noise)
    refuse_unless(
        np.sum((after - noise)[clear]) <= _ROOM_SHARE * direct[clear].sum(),
        Code.BAD_CALIBRATION,
        "recording",
        f"still sounds {1000 * _TREBLE_TAPS / SAMPLE_RATE:.0f} ms after its source, as a room "
        "does. Record the headphones, worn over the microphones, with the loudspeaker and all "
        "effects off.",
    )
