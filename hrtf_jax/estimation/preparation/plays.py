"""This finds each time that a source was played in one long recording."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from hrtf_jax.core import Audio
from hrtf_jax.dsp.filtering import excerpt
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.estimation.preparation.arrival import correlation_of
from hrtf_jax.estimation.preparation.validation import MIN_SECONDS

# Chosen by what they mean, and not tuned.
_BLOCK_S, _SILENT = 0.01, 1e-6  # Of the loudest block's power.
_SHORTEST_SOUND_S = _SHORTEST_PAUSE_S = 0.2
_SAME_SOUND = 0.999  # A correlation.
_SEARCH_RATE, _POOLED_LAGS = 5_512.5, 16
_WEAKEST_PLAY, _OVER_FLOOR = 0.01, 12  # Of the strongest arrival's power; over the median.
_OVERLAP = 0.02  # Of its length, by which one play may seem to begin before the last has ended.
_BEFORE_S, _AFTER_S = 0.5, 1.0  # What is kept around a play.


class Play(NamedTuple):
    start_s: float  # When it arrives in the recording.
    sound: Audio  # The part of the source that was played, as one channel.
    sharpness: float  # Its arrival's power over the floor's.

    @property
    def stop_s(self) -> float:
        return self.start_s + _seconds(self.sound)


def sounds_of(source: Audio) -> list[Audio]:
    """Split a source whose channels take turns, or which repeats after pauses, and trim it.

    Each different sound is given once, and without a copy, since a source may be long.
    """
    samples, rate, _ = source
    block = round(_BLOCK_S * rate)
    whole, rest = np.split(samples, [samples.shape[-1] // block * block], -1)
    both = whole.reshape(len(samples), -1, block), rest[:, None]
    power = np.hstack([np.vecdot(blocks, blocks) for blocks in both])
    sounding = power > _SILENT * power.max()
    if sounding.any(-1).sum() < 2 or sounding.all(0).sum() * _BLOCK_S > _SHORTEST_PAUSE_S:
        samples = samples if len(samples) == 1 else samples.mean(0, keepdims=True)
        sounding = sounding.any(0, keepdims=True)
    sounds: list[Float[np.ndarray, "t"]] = []
    for channel, when in zip(samples, sounding, strict=True):
        parts = [_trimmed(channel[block * first : block * stop]) for first, stop in _runs(when)]
        if not all(_alike(parts[0], one) and len(one) > _SHORTEST_SOUND_S * rate for one in parts):
            parts = [_trimmed(channel)]
        sounds += [one for one in parts[:1] if not any(_alike(one, other) for other in sounds)]
    least = round(MIN_SECONDS * rate) + 1
    return [
        Audio((one if len(one) >= least else excerpt(one, 0, least))[None], rate) for one in sounds
    ]


def plays_of(recording: Audio, sounds: list[Audio]) -> list[Play]:
    """Find the plays of these sounds, in the order of time. They cannot overlap."""
    heard = resample(recording.samples, recording.sample_rate, _SEARCH_RATE)
    plays = []
    for sound in sounds:
        (played,) = resample(sound.samples, sound.sample_rate, _SEARCH_RATE)
        # A play may have begun a little before the recording.
        early, apart = len(played) // 4, round((1 - _OVERLAP) * len(played))
        power = np.roll(np.sum(correlation_of(heard, played) ** 2, 0), early)
        power = ndimage.uniform_filter1d(power[: heard.shape[-1]], _POOLED_LAGS)
        floor = np.median(power) + 1e-30
        least = max(_WEAKEST_PLAY * power.max(), _OVER_FLOOR * floor)
        while power[peak := int(power.argmax())] > least:
            plays.append(Play((peak - early) / _SEARCH_RATE, sound, float(power[peak] / floor)))
            power[max(peak - apart, 0) : peak + apart] = 0
    return sorted(plays, key=lambda play: play.start_s)


def heard_during(recording: Audio, plays: list[Play], number: int) -> Audio:
    """Cut one play out of the recording, with the quiet around it but nothing of its neighbours."""
    play = plays[number]
    start_s = max([play.start_s - _BEFORE_S, 0, *(one.stop_s for one in plays[:number])])
    stop_s = min([play.stop_s + _AFTER_S, *(one.start_s for one in plays[number + 1 :])])
    start, stop = (round(seconds * recording.sample_rate) for seconds in (start_s, stop_s))
    return recording._replace(samples=recording.samples[:, start:stop].copy())


def may_repeat(recording: Audio, sounds: list[Audio]) -> bool:
    """Tell whether the recording has room for two plays."""
    return _seconds(recording) > (2 - 2 * _OVERLAP) * min(map(_seconds, sounds))


def _seconds(audio: Audio) -> float:
    return audio.samples.shape[-1] / audio.sample_rate


def _runs(sounding: Bool[np.ndarray, "blocks"]) -> list[tuple[int, int]]:
    """Give the first block and the stop of each stretch between pauses."""
    blocks = np.flatnonzero(sounding)
    stretches = np.split(blocks, 1 + np.flatnonzero(np.diff(blocks) * _BLOCK_S > _SHORTEST_PAUSE_S))
    return [(max(one[0] - 1, 0), one[-1] + 2) for one in stretches if len(one)]


def _trimmed(samples: Float[np.ndarray, "t"]) -> Float[np.ndarray, "sounding"]:
    least = 4 * _SILENT**0.5 * max(samples.max(), -samples.min())
    loud = samples > least
    loud |= samples < -least
    return samples[loud.argmax() : len(loud) - loud[::-1].argmax()]


def _alike(one: Float[np.ndarray, "t"], other: Float[np.ndarray, "s"]) -> bool:
    if abs(len(one) - len(other)) >= 0.01 * len(one):
        return False
    other = other[: len(one)]
    return bool(
        abs(one[: len(other)] @ other) > _SAME_SOUND * np.linalg.norm(one) * np.linalg.norm(other)
    )
