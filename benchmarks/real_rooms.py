"""Measured rooms, whose reflections and tails can be put under any listener's direct sound."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import fft

from benchmarks.faultless import HeldOut
from hrtf_jax.core import Audio, Task
from hrtf_jax.dsp.alignment import finer_magnitude, minimum_phase
from hrtf_jax.dsp.conventions import BINS, HRIR_TAPS, SAMPLE_RATE, band, decibels
from hrtf_jax.dsp.directions import MIRROR, ring
from hrtf_jax.dsp.filtering import excerpt, octave_means, ramp
from hrtf_jax.dsp.resampling import resample_response
from hrtf_jax.io.audio import read_audio
from hrtf_jax.io.sofa import read_unchecked
from hrtf_jax.io.tasks import find_tasks
from hrtf_jax.prior.models import shipped_population
from hrtf_jax.prior.population import mean_levels

_LEAD, _TAPS = 128, SAMPLE_RATE // 2  # What is kept of a response before its onset, and in all.
_FADE_TAPS = (44, 88)  # The room comes in 1 to 2 ms after each ear's onset.
_LEVELLED = band(500, 6_000)


class RealRoom(NamedTuple):
    name: str
    azimuths_deg: Sequence[float]
    responses: Float[np.ndarray, "azimuths 2 taps"]
    full_band: bool = True

    @property
    def loudspeaker(self) -> Float[np.ndarray, "taps"]:
        """The colour of the room's equipment: its direct sound over the mean listener's."""
        expected_db = mean_levels(shipped_population(), ring(self.azimuths_deg, 0))
        level_db = (decibels(_direct_spectra(self.responses)) - expected_db).mean((0, 1))
        level_db = octave_means(level_db - level_db[_LEVELLED].mean(), 1 / 3)
        level_db[~band(0, 18_000)] = level_db[band(0, 18_000)][-1]
        return fft.irfft(minimum_phase(finer_magnitude(level_db, 4 * HRIR_TAPS)))

    def around(
        self, number: int, hrir: Float[np.ndarray, "2 hrir"]
    ) -> tuple[Float[np.ndarray, "2 taps"], int]:
        """A response with this HRIR in place of its direct sound, and the HRIR's delay in it."""
        measured, onsets = self.responses[number], first_sound(hrir)
        delay = _LEAD - onsets.min()
        theirs, ours = (_direct_spectra(one)[:, _LEVELLED] for one in (measured, hrir))
        room = measured * ramp(np.arange(_TAPS) - (delay + onsets)[:, None], *_FADE_TAPS)
        gain = np.linalg.norm(ours) / np.linalg.norm(theirs)
        return excerpt(hrir, -delay, _TAPS - delay) + gain * room, delay


def real_rooms(data: Path, split: HeldOut) -> list[RealRoom]:
    """One room, with two heads in it, is for tuning. The other five are not."""
    folder = data / "rooms"
    if split == "validation":
        surround = (0, 45, 90, 135, 225, 270, 315)
        return [_of_files(folder / name, surround) for name in ("sadie_ku100_ring", "sadie_person")]
    surrey, front = (
        read_unchecked(folder / "surrey" / "UniS_Room_A_BRIR_16k.sofa"),
        range(-90, 91, 30),
    )
    # That file counts its azimuths clockwise.
    heard = [Audio(one, surrey.sample_rate) for one in surrey.nearest(ring(front, 0) * MIRROR)]
    homes = [divided(files.read()) for files in find_tasks(data / "live")]
    return [
        RealRoom("surrey", front, _trimmed(heard), full_band=False),
        _of_files(folder / "rostock_kemar", (0, 40, 320)),
        # Each home has one loudspeaker, ahead. Together they make a sitting of three.
        RealRoom("homes", (0, 10, 350), _trimmed(homes)),
    ]


def divided(task: Task) -> Audio:
    """The room's response, by plain spectral division."""
    assert task.source is not None
    size = task.recording.samples.shape[-1] + task.source.samples.shape[-1]
    played = fft.rfft(task.source.samples, size)
    power = np.abs(played) ** 2
    spectrum = (
        fft.rfft(task.recording.samples, size) * played.conj() / (power + 1e-7 * power.mean())
    )
    return Audio(fft.irfft(spectrum), task.recording.sample_rate)


def first_sound(response: Float[np.ndarray, "*n taps"]) -> Int[np.ndarray, "*n"]:
    """The first tap that comes within 16 dB of the peak."""
    level = np.abs(response)
    return np.argmax(level > 0.15 * level.max(-1, keepdims=True), -1)


def _of_files(folder: Path, azimuths_deg: Sequence[int]) -> RealRoom:
    heard = [read_audio(folder / f"az{azimuth}_el0_room.wav") for azimuth in azimuths_deg]
    return RealRoom(folder.name, azimuths_deg, _trimmed(heard))


def _trimmed(responses: Sequence[Audio]) -> Float[np.ndarray, "n 2 taps"]:
    every = [resample_response(one.samples, one.sample_rate, SAMPLE_RATE) for one in responses]
    starts = [first_sound(np.abs(one).max(0)) - _LEAD for one in every]
    return np.stack([excerpt(one, at, at + _TAPS) for one, at in zip(every, starts, strict=True)])


def _direct_spectra(responses: Float[np.ndarray, "*n 2 taps"]) -> np.ndarray:
    time = np.arange(responses.shape[-1]) - first_sound(np.abs(responses).max(-2))[..., None, None]
    return fft.rfft(responses * ramp(time, 110, 70), HRIR_TAPS)[..., :BINS]
