"""This cuts and joins the two signals, so that one lag holds across the jumps."""

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.checks.evidence.jumps import Splice
from hrtf_jax.dsp.filtering import excerpt, faded

Cut = tuple[int, float]  # Where, and how many zeros to put in. If negative, samples are taken out.

_FADE, _RINGING = 32, 1024  # Samples: on either side of a cut, and of a fractional delay.
# Tuned on the validation listeners. Beyond this, a gap costs more than the reverberation does that
# a cut in the source puts out of step.
_LONGEST_GAP = 2_500
_TAIL, _SILENT = 1024, 0.01  # Samples, and their share of the power just before.


def mended(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], jumps: list[Splice]
) -> tuple[Float[np.ndarray, "2 spliced"], Float[np.ndarray, "spliced"]]:
    """Undo each jump in the signal that is likely to have had it."""
    of_recording, of_source = [], []
    for jump in jumps:
        at = jump.sample + round(jump.lag)
        if jump.size < -_LONGEST_GAP or (jump.size > _TAIL and _rings_on(recording, at)):
            of_source.append((jump.sample, jump.size))
        else:
            of_recording.append((at, -jump.size))
    return _spliced(recording, of_recording), _spliced(source, of_source)


def _rings_on(recording: Float[np.ndarray, "2 t"], at: int) -> bool:
    """Tell whether the sound rings on, as a room does when the player pauses."""
    before, after = (
        excerpt(recording, first, first + _TAIL) for first in (at - _TAIL, at + _TAIL // 8)
    )
    return bool(np.mean(after**2) > _SILENT * np.mean(before**2))


def _spliced(signal: Float[np.ndarray, "*n t"], cuts: list[Cut]) -> Float[np.ndarray, "*n spliced"]:
    if not cuts:
        return signal
    shifts = np.cumsum([0, *(size for _, size in cuts)])
    length = max(signal.shape[-1] + round(shifts[-1]), 1)
    starts = [0, *(max(at + max(round(-size), 0), 0) for at, size in cuts)]
    stops = [*(at for at, _ in cuts), signal.shape[-1]]
    result = np.zeros((*signal.shape[:-1], length), signal.dtype)
    for start, stop, shift in zip(starts, stops, shifts, strict=True):
        piece = _delayed(
            faded(excerpt(signal, start, max(stop, start + 2)), _FADE), shift - round(shift)
        )
        first = start + round(shift)
        result += excerpt(piece, -first, length - first)
    return result


def _delayed(signal: Float[np.ndarray, "*n t"], delay: float) -> Float[np.ndarray, "*n t"]:
    size = fft.next_fast_len(signal.shape[-1] + _RINGING, real=True)
    turn = np.exp(-2j * np.pi * delay * fft.rfftfreq(size)).astype(np.complex64)
    return fft.irfft(fft.rfft(signal, size) * turn, size)[..., : signal.shape[-1]]
