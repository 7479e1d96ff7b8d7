"""This measures the loudspeaker and the microphones, from a take with no head between them.

What is wanted is the direct sound alone. A window ends it before the room's first reflection, and
a high-pass filter that is fitted within that window stands for the bass that it is too short for.

Reflections show as spikes once the first taps are divided out too. The magnitude is smoothed as far
as the noise calls for, and the excess phase of a crossover is kept. If the two channels differ by
notches, they are ears, and the take is refused.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from hrtf_jax.core import Audio
from hrtf_jax.dsp.alignment import minimum_phase, peak_position
from hrtf_jax.dsp.conventions import SAMPLE_RATE, SPEED_OF_SOUND, decibels
from hrtf_jax.dsp.filtering import octave_means, ramp
from hrtf_jax.equipment.measurement import HZ, SIZE, MeasuredResponse, measure
from hrtf_jax.findings import Code, Finding, refuse_unless, warning

_TAPS = 2048
_LEAD = 32  # Taps ahead of a response's onset.
# The rest were chosen, then checked on simulated living rooms, and the last two on measured heads.
_SHORT_TAPS, _LONGEST_TAPS, _WARNED_TAPS = 32, 256, 48
_REFLECTION = 0.1  # Of the direct sound's amplitude, from which a reflection ends the window.
_CLEARANCE, _TAPER = 6, 0.3  # The taps left before it, and the share of the window that fades.
_CORNERS_HZ = np.geomspace(20, 500, 40)
_BASS_HZ = 900  # Below this, what is left of the response is as flat as the corner can make it.
_SURE_SNR, _LEAST_SNR = 100.0, 4.0
_WIDEST_OCTAVES = 0.3  # Of the smoothing, where noise calls for any.
_MIDRANGE = (HZ > 700) & (HZ < 4_000)
_FULL_BAND, _ROUGH_SNR, _ROUGH_SHARE = (HZ > 700) & (HZ < 14_000), 30.0, 0.15
_OVERTAKEN = 2.2  # A later arrival's amplitude over the first's.
_PINNA, _PINNA_DB = (HZ > 4_000) & (HZ < 14_000), 1.5


class Calibration(NamedTuple):
    """These are the equipment's two impulse responses, for a `Task`. Their product was measured.

    Attributes:
        loudspeaker: (1, 2048) at 44.1 kHz. It holds all that the two channels share, so it includes
            what the microphones have in common.
        microphones: (2, 2048), how each channel departs from that shared response.
        findings: What is wrong with the take.
    """

    loudspeaker: Audio
    microphones: Audio
    findings: tuple[Finding, ...] = ()


def calibrate(recording: Audio, source: Audio) -> Calibration:
    """Measure loudspeaker and microphones, from a take with the microphones where the head was.

    Args:
        recording: The left microphone and the right, or one channel that stands for both.
        source: What the loudspeaker played: any full-band sound.

    Returns:
        The chain's direct sound, without the room.

    Raises:
        InputError: If the take cannot serve, as when it has a head in it.
    """
    take = measure(recording, source)
    time, ends = take.time(), _first_reflections(take)[:, None] - _CLEARANCE
    window = ramp(time, -_LEAD, -_LEAD / 2) * ramp(time, ends, (1 - _TAPER) * ends)
    direct = _with_bass(take, window)
    noise = take.error * np.sum(window**2, -1, keepdims=True)
    snr = octave_means(np.abs(direct) ** 2, _WIDEST_OCTAVES) / noise
    level_db = np.stack([_level_db(*ear) for ear in zip(direct, noise, snr, strict=True)])
    apart_db = level_db[0] - level_db[1]
    _check_headless(apart_db, snr.min(0))
    shared_db = level_db.mean(0) - level_db[:, _MIDRANGE].mean()
    loudspeaker = _minimum_phase(shared_db) * _all_pass(direct, snr)
    # Microphones differ smoothly. The rest is the room's, or comes of where each one hung.
    apart_db = octave_means(apart_db, np.interp(HZ, (1_000, 4_000), (2, 1 / 3)))
    apart_db[HZ < _BASS_HZ] = np.interp(_BASS_HZ, HZ, apart_db)
    microphones = _minimum_phase(np.outer([0.5, -0.5], apart_db))
    findings = (*take.findings, *_warnings(int(ends.min()) + _CLEARANCE, snr.min(0)))
    return Calibration(_as_audio(loudspeaker[None]), _as_audio(microphones), findings)


def _first_reflections(take: MeasuredResponse) -> Float[np.ndarray, "2"]:
    """Find them in taps. With the direct sound's colour divided out, a reflection is a spike."""
    time = take.time()
    start = ramp(time, -_LEAD, -_LEAD / 2)
    short = take.spectra(start * ramp(time, _SHORT_TAPS, _SHORT_TAPS / 2))
    power = np.abs(short) ** 2
    weight = ramp(HZ, 1_500, 3_500) * ramp(HZ, 18_000, 12_000)
    weight = weight / (power + 0.02 * power[:, _MIDRANGE].mean() + SIZE / 16 * take.error)
    envelope = np.abs(fft.ifft(take.spectra(start) * short.conj() * weight, SIZE))
    envelope /= envelope[:, :1] + 1e-30
    refuse_unless(
        np.isfinite(envelope).all() and envelope[:, : SIZE // 2].max() < _OVERTAKEN,
        Code.BAD_CALIBRATION,
        "recording",
        "its first sound is much weaker than a later one. Take the microphones out of the ears, "
        "put them in plain view of the loudspeaker, and turn off loopback and monitoring.",
    )
    floor = np.median(envelope[:, _LONGEST_TAPS : SIZE // 2], -1, keepdims=True)
    found = envelope[:, _SHORT_TAPS:_LONGEST_TAPS] > np.maximum(_REFLECTION, 3 * floor)
    return np.where(found.any(-1), _SHORT_TAPS + found.argmax(-1), _LONGEST_TAPS)


def _with_bass(
    take: MeasuredResponse, window: Float[np.ndarray, "2 size"]
) -> Complex[np.ndarray, "2 f"]:
    """Undo the loss of bass first and redo it after, since it rings for longer than the window.

    The inverse of a second-order high-pass filter adds the first and the second running sum.
    """
    taps = take.taps[:, :SIZE] * ramp(take.time(), -_LEAD, -_LEAD / 2)
    once = taps.cumsum(-1) - taps / 2
    twice = once.cumsum(-1) - once / 2
    radians = 2 * np.pi * _CORNERS_HZ[:, None, None] / SAMPLE_RATE
    undone = fft.rfft((taps + np.sqrt(2) * radians * once + radians**2 * twice) * window)
    best = np.std(decibels(undone[..., HZ < _BASS_HZ]), -1).mean(-1).argmin()
    ratio = 1j * np.maximum(HZ, 1) / _CORNERS_HZ[best]
    return undone[best] / (1 + np.sqrt(2) / ratio + 1 / ratio**2)


def _level_db(
    direct: Complex[np.ndarray, "f"], noise: Float[np.ndarray, "f"], snr: Float[np.ndarray, "f"]
) -> Float[np.ndarray, "f"]:
    """Give the level, smoothed as far as the noise calls for, and held where that hides it."""
    known = (snr > _LEAST_SNR) | ((HZ < _BASS_HZ) & (snr[_MIDRANGE] > _LEAST_SNR).any())
    refuse_unless(
        known[_MIDRANGE].mean() > 0.5,
        Code.BAD_CALIBRATION,
        "recording",
        "holds too little of the loudspeaker's sound in one channel or both. Check both "
        "microphones, and play full-band sound well above the noise.",
    )
    widths = _WIDEST_OCTAVES * np.minimum(_SURE_SNR / (snr + 1e-9) / 10, 1)
    power = octave_means(np.abs(direct) ** 2, widths) * (1 - 1 / np.maximum(snr, _LEAST_SNR))
    return np.interp(HZ, HZ[known], 10 * np.log10(power[known] + 1e-30))


def _all_pass(
    direct: Complex[np.ndarray, "2 f"], snr: Float[np.ndarray, "2 f"]
) -> Complex[np.ndarray, "f"]:
    """Give the phase beyond the minimum one, such as a crossover's, without delay or sign."""
    excess = np.exp(1j * np.angle(direct * minimum_phase(np.abs(direct)).conj()))
    excess *= snr / (snr + _SURE_SNR)
    lag = peak_position(np.abs(fft.irfft(excess, 8 * SIZE))) / 8
    excess *= np.exp(2j * np.pi * np.outer(lag, HZ / SAMPLE_RATE))
    excess *= np.sign(excess.real.sum(-1, keepdims=True))
    sure = np.abs(excess).mean(0)
    return np.exp(1j * np.angle(excess.mean(0) + 1 - sure))


def _check_headless(apart_db: Float[np.ndarray, "f"], snr: Float[np.ndarray, "f"]) -> None:
    """Two microphones differ smoothly, and two ears by their notches."""
    detail = (apart_db - octave_means(apart_db, 1))[_PINNA & (snr > _SURE_SNR)]
    refuse_unless(
        not len(detail) or detail.std() < _PINNA_DB,
        Code.BAD_CALIBRATION,
        "recording",
        "its two channels differ as ears do. For a reference, take the microphones out, hang them "
        "side by side where the head was, and step away.",
    )


def _warnings(reflection_taps: int, snr: Float[np.ndarray, "f"]) -> list[Finding]:
    findings = []
    if reflection_taps < _WARNED_TAPS:
        path_cm = 100 * SPEED_OF_SOUND * reflection_taps / SAMPLE_RATE
        findings.append(
            warning(
                Code.EARLY_REFLECTION,
                f"one follows the direct sound on a path only {path_cm:.0f} cm longer, so the "
                "calibration is coarse. Keep the microphones away from the chair and from walls.",
            )
        )
    rough_hz = HZ[_FULL_BAND & (snr < _ROUGH_SNR)]
    if len(rough_hz) > _ROUGH_SHARE * _FULL_BAND.sum():
        findings.append(
            warning(
                Code.NARROW_BAND,
                f"between {rough_hz[0]:.0f} and {rough_hz[-1]:.0f} Hz the equipment's colour is "
                "hardly known, and much of it stays in the result. Play noise, or play louder.",
            )
        )
    return findings


def _minimum_phase(level_db: Float[np.ndarray, "*n f"]) -> Complex[np.ndarray, "*n f"]:
    return minimum_phase(10 ** (level_db / 20), floor_db=60)


def _as_audio(spectra: Complex[np.ndarray, "channels f"]) -> Audio:
    taps = np.roll(fft.irfft(spectra), _LEAD, -1)[:, :_TAPS]
    return Audio((taps * ramp(np.arange(_TAPS), _TAPS, _TAPS / 2)).astype(np.float32), SAMPLE_RATE)
