"""A course shows between which two blocks a jump lies, and this finds the sample."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.filtering import block_means, convolve, excerpt, faded, hann
from hrtf_jax.estimation.delay.blocks import BLOCK, HOP, LEAD, LEVEL_BANDS, TAPS, Template
from hrtf_jax.estimation.delay.course import Jump, course_of
from hrtf_jax.estimation.preparation.clock import Signals

_QUIETEST = 0.01  # Of the mean power: quieter moments count no more. Tuned on validation listeners.


class Splice(NamedTuple):
    sample: int  # Of the source.
    size: float  # By which the recording is later from here on. Negative if samples are missing.
    lag: float  # Just before it.


def splices_for(signals: Signals, turning: bool) -> list[Splice]:
    """Place the course's jumps in the recording as it was before its drift was taken out."""
    if signals.unbroken or not signals.repeats:
        return []
    course, splices = course_of(*signals[:2], signals.arrival.strongest, turning), []
    for jump in course.jumps:
        sample = _place_of(jump, *signals[:2], course.template)
        splices.append(Splice(sample, jump.size, jump.lag + signals.drift * (sample + jump.lag)))
    return splices if splices == sorted(splices) else []


def _place_of(
    jump: Jump,
    recording: Float[np.ndarray, "2 t"],
    source: Float[np.ndarray, "s"],
    template: Template | None,
) -> int:
    """Find the source's sample up to which the one lag, and from which the other, match best.

    A turn has no template to match, so its jump is put halfway.
    """
    if template is None:
        return (jump.earliest + jump.latest) // 2
    lost = max(round(-jump.size), 0)
    first = max(jump.earliest - HOP, 0)
    stop = min(max(jump.latest + HOP, first + lost + 1), len(source) + lost)
    length = fft.next_fast_len(stop - first + 2 * BLOCK, real=True) // 4 * 4 + 4

    def whitened(signal: np.ndarray, start: int) -> np.ndarray:
        spectra = fft.rfft(faded(excerpt(signal, start - HOP, start - HOP + length), TAPS))
        spectra = spectra[..., : length // 4 + 1]
        level = block_means(np.abs(spectra) ** 2, LEVEL_BANDS) + 1e-30
        return spectra / np.sqrt(
            level[..., np.arange(length // 4 + 1) * LEVEL_BANDS // (length // 4 + 1)]
        )

    expected = convolve(fft.irfft(whitened(source, first)), template)[:, LEAD : LEAD + length // 2]
    agreement, strength = np.zeros((2, 2, (stop - first) // 2 + 1))
    for side, lag in enumerate((jump.lag, jump.lag + jump.size)):
        turn = np.exp(2j * np.pi * (lag - round(lag)) / length * np.arange(length // 4 + 1))
        heard = fft.irfft(whitened(recording, first + round(lag)) * turn)
        power = convolve(np.sum(heard**2, 0), hann(TAPS))[TAPS // 2 :][: heard.shape[-1]]
        weighted = expected / (power + _QUIETEST * power.mean() + 1e-30)
        agreement[side], strength[side] = (
            np.sum(one * weighted, 0)[HOP // 2 :][: agreement.shape[-1]]
            for one in (heard, expected)
        )

    def by_cut(values: Float[np.ndarray, "2 t"]) -> Float[np.ndarray, "cuts"]:
        until, onwards = values[0].cumsum(), values[1].sum() - values[1].cumsum()
        return until[: len(until) - lost // 2] + onwards[lost // 2 :]

    # Least squares, with the template's gain left free.
    explained = by_cut(agreement) / np.sqrt(by_cut(strength) + 1e-30)
    return first + 2 * int(explained.argmax())
