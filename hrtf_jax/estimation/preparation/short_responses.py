"""Short-time responses near the arrival, and whether they all show one response at one lag.

Most recordings do. That rules out jumps and an unrelated source, which take far longer to seek.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from hrtf_jax.dsp.alignment import peak_position
from hrtf_jax.dsp.filtering import excerpt, frame_spectra

HOP, LAGS = 2048, 512
_FRAMES_PER_BLOCK = 4  # 0.19 s.
_CHUNK = 128  # Frames transformed at a time.
_UNPOOLED = 128  # Up to so many frames, each gives a response of its own.
# Set on the validation listeners, still and swaying, then checked on the faults' benchmark.
_MATCHED_BINS = LAGS // 4  # Up to 11 kHz.
_SOUNDING = 0.03  # Of the mean block's energy, with the treble raised.
_FOUND, _CLEAR = 4.0, 8.0  # The weakest match and the median, over the RMS at all lags.
_STEADY_SAMPLES = 1.7  # More than a seated head sways, and less than the smallest jump mended.
_FEWEST_BLOCKS = 4


class ShortResponses(NamedTuple):
    """Of the phase-only correlation, cut to `LAGS` around the arrival."""

    spectra: Complex[np.ndarray, "groups 2 f"]
    energy: Float[np.ndarray, "groups"]  # Of the source, with the treble raised.
    frames: int  # In each group, `HOP` apart.

    def pooled(self, factor: int) -> "ShortResponses":
        if factor == 1:
            return self
        starts = np.arange(0, len(self.energy), factor)
        spectra, energy = (np.add.reduceat(field, starts) for field in self[:2])
        return ShortResponses(spectra, energy, self.frames * factor)


def short_responses(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], lag: int
) -> ShortResponses | None:
    """None if the two signals hardly overlap at this `lag`."""
    first, last = max(-lag, 0), min(len(source), recording.shape[-1] - lag)
    frames = (last - first) // HOP - 1
    if frames < 1:
        return None
    group = 1 if frames <= _UNPOOLED else 2 if frames <= 2 * _UNPOOLED else _FRAMES_PER_BLOCK
    frames = -(-frames // group) * group
    chunks = [
        _chunk(recording, source, lag, first + HOP * start, min(_CHUNK, frames - start), group)
        for start in range(0, frames, _CHUNK)
    ]
    spectra, energy = (np.concatenate(parts) for parts in zip(*chunks, strict=True))
    return ShortResponses(spectra, energy, group)


def is_steady(responses: ShortResponses) -> bool:
    """Each sounding block matches the others, and all before any moment match all after it."""
    spectra, energy, _ = responses.pooled(_FRAMES_PER_BLOCK // responses.frames)
    blocks = spectra[energy > _SOUNDING * energy.mean(), :, :_MATCHED_BINS]
    if len(blocks) < _FEWEST_BLOCKS:
        return False
    total, until = blocks.sum(0), blocks.cumsum(0)[:-1]
    some = np.concatenate([blocks, until])
    matches = fft.irfft(np.sum(some * (total - some).conj(), 1), LAGS)
    lags = (peak_position(matches) + LAGS / 2) % LAGS - LAGS / 2
    strength = (matches.max(-1) / (matches.std(-1) + 1e-30))[: len(blocks)]
    clear = strength.min() > _FOUND and np.median(strength) > _CLEAR
    return bool(clear and np.abs(lags).max() < _STEADY_SAMPLES)


def _chunk(
    recording: Float[np.ndarray, "2 t"],
    source: Float[np.ndarray, "s"],
    lag: int,
    start: int,
    frames: int,
    group: int,
) -> tuple[Complex[np.ndarray, "groups 2 f"], Float[np.ndarray, "groups"]]:
    stop = start + (frames + 1) * HOP
    sent = frame_spectra(excerpt(source, start, stop), 2 * HOP, HOP)
    cross = frame_spectra(excerpt(recording, start + lag, stop + lag), 2 * HOP, HOP)
    played, weight = np.abs(sent), np.abs(cross)
    # Where the source is quiet for its frequency, a frame holds only reverberation and noise.
    weight *= played + played.mean(0)
    weight += 1e-20
    cross *= np.conjugate(sent, out=sent)
    cross *= np.reciprocal(weight, out=weight)
    if group > 1:
        cross = cross.reshape(2, -1, group, HOP + 1).sum(2)
    taps = fft.irfft(cross)
    near = np.concatenate([taps[..., -LAGS // 2 :], taps[..., : LAGS // 2]], -1)
    near *= np.hanning(LAGS).astype(np.float32) ** 0.5
    energy = played**2 @ np.sin(np.linspace(0, np.pi / 2, HOP + 1, dtype=np.float32)) ** 2
    return fft.rfft(near).swapaxes(0, 1), energy.reshape(-1, group).sum(-1)
