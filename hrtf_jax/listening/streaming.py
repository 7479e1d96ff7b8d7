"""This filters and writes sound block by block, so that its length takes no memory."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.filtering import excerpt
from hrtf_jax.io.atomic import unwritable
from hrtf_jax.io.audio import format_for, write_blocks

Block = Float[np.ndarray, "channels t"]
Binaural = Float[np.ndarray, "2 t"]
OnProgress = Callable[[float], object]  # Is told the seconds that have been played so far.

CEILING = 0.98
_SHORTEST_TRANSFORM, _SPOOLED_FRAMES = 1 << 16, 1 << 18


def mixed(
    blocks: Iterable[Block], filters: Float[np.ndarray, "channels 2 taps"]
) -> Iterator[Binaural]:
    """Add up the channels, each through its pair of filters."""
    taps = filters.shape[-1]
    size = fft.next_fast_len(max(4 * taps, _SHORTEST_TRANSFORM), real=True)
    spectra = fft.rfft(filters.astype(np.float32), size)

    def heard(block: Block, _: int) -> Binaural:
        summed = np.sum(fft.rfft(block, size)[:, None] * spectra, 0)
        return fft.irfft(summed, size)[:, : block.shape[-1] + taps - 1]

    return overlapped(blocks, size - taps + 1, heard)


def overlapped(
    blocks: Iterable[Block], length: int, heard: Callable[[Block, int], Binaural]
) -> Iterator[Binaural]:
    """Cut a sound into blocks of this length, and add up what is heard of each as it rings on.

    `heard` is given a block and the number of its first frame.
    """
    ringing = np.zeros((2, 0), np.float32)
    for number, block in enumerate(_cut_anew(blocks, length)):
        sound = heard(block, number * length)
        sound += excerpt(ringing, 0, sound.shape[-1])
        played, ringing = np.split(sound, [block.shape[-1]], -1)
        yield played
    if ringing.size:
        yield ringing


def write_unclipped(
    out: Path, blocks: Iterable[Binaural], sample_rate: float, progress: OnProgress | None
) -> None:
    """Write a sound, all of it turned down if it would clip."""
    format_for(out, sample_rate)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        # The gain is known only at the end. The system's own temporary folder may be in memory.
        with tempfile.TemporaryFile(dir=out.parent) as spool:
            peak, frames = CEILING, 0
            for block in blocks:
                spool.write(block.T.tobytes())
                peak, frames = max(peak, float(np.abs(block).max())), frames + block.shape[-1]
                if progress:
                    progress(frames / sample_rate)
            spool.seek(0)
            parts = iter(lambda: spool.read(8 * _SPOOLED_FRAMES), b"")
            pairs = (np.frombuffer(part, np.float32).reshape(-1, 2).T for part in parts)
            write_blocks(out, (pair * (CEILING / peak) for pair in pairs), (2, frames), sample_rate)
    except OSError as error:
        if error.errno is None:  # It is already worded for the user.
            raise
        raise unwritable(out, error) from error


def _cut_anew(blocks: Iterable[Block], length: int) -> Iterator[Block]:
    """Give the same sound in blocks of this length, and then what is left."""
    waiting, frames = [], 0
    for block in blocks:
        waiting.append(block)
        frames += block.shape[-1]
        if frames >= length:
            *whole, rest = np.split(np.hstack(waiting), range(length, frames + 1, length), -1)
            waiting, frames = [rest], rest.shape[-1]
            yield from whole
    if frames:
        yield np.hstack(waiting)
