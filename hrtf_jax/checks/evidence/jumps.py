"""Sudden changes of the lag between the source and the recording: lost samples, and pauses.

Each block of the source is correlated with the recording, and matched to the response that the
other blocks show.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from hrtf_jax.dsp.alignment import peak_position
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import block_means, convolve, excerpt, faded, hann
from hrtf_jax.dsp.fourier import phasors, power_of, spectra_of

_BLOCK, _HOP = 16_384, 8_192
_SIZE = 2 * _BLOCK
_WINDOW = np.sqrt(hann(_BLOCK))
_NEAR = 7_000  # Lags that a block is always searched over, either way.
_FAR = 20 * SAMPLE_RATE  # The same once the sound has been lost.
_BINS = _SIZE // 4 + 1  # Up to 11 kHz, so responses have half the sample rate.
_LEAD, _TAPS = 256, 1024  # Of a response at that rate.
# The rest were tuned on the validation listeners, with sway, drift, noise and music.
_LEVEL_BANDS = 128
_REGULARISATION = 0.5
_FOUND, _FOUND_ELSEWHERE, _CLEAR = 6.0, 8.0, 11.0  # A match over its RMS at other lags.
_LOYALTY = 0.6  # A match at the lag so far stands, down to this share of the best.
_FOLLOWED = 8  # Samples per block, within which a lag counts as the one so far.
_SMALLEST, _OVER_SCATTER = 2.2, 6  # A jump, in samples and over the usual step between blocks.
_TRIED_BLOCKS = 24  # Of which the clearest gives the first template.
_SIDE_BLOCKS = 3  # On either side, that a jump is measured from.
_QUIETEST = 0.01  # Of the mean power: quieter moments count no more in placing a cut.
_SILENT, _SOUNDING = 1e-6, 0.03  # Of the mean block's energy, with the treble raised.


class Jump(NamedTuple):
    sample: int  # Of the source.
    size: float  # By which the recording is later from here on. Negative if samples are missing.
    lag: float  # Just before it.


class _Match(NamedTuple):
    block: int
    lag: float
    strength: float


def find_jumps(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], lag: int
) -> list[Jump]:
    """`lag` is that of the strongest arrival, in any stretch between jumps."""
    count = len(source) // _HOP + 1
    tried = np.linspace(0, count - 1, min(count // 2 + 1, _TRIED_BLOCKS) + 2)[1:-1].astype(int)
    responses = np.stack([_near(recording, source, block, lag) for block in tried])
    peaks = np.abs(responses[..., _LEAD - 32 : _LEAD + 32]).max((1, 2))
    clearest = np.argmax(peaks / (responses.std((1, 2)) + 1e-20))
    start, template = int(tried[clearest]), responses[clearest]
    matches = _followed(recording, source, template, start, lag)
    if len(_steps(matches)) == 0 and len(matches) > count / 2:
        return []
    # One block's response is noisy, and may straddle a jump.
    best = sorted(matches, key=lambda one: -one.strength)[:16]
    if not best:
        return []
    template = np.sum([_near(recording, source, one.block, one.lag) for one in best], 0)
    matches = _followed(recording, source, template, best[0].block, round(best[0].lag))
    jumps = [_located(recording, source, template, *step) for step in _steps(matches)]
    in_order = all(one.sample <= other.sample for one, other in itertools.pairwise(jumps))
    return jumps if in_order else []


def _whitened(spectra: Complex[np.ndarray, "*n f"]) -> Complex[np.ndarray, "*n f"]:
    """Towards the phase alone, so that the harmonics of a voice do not rule the match."""
    power = power_of(spectra)
    bands = block_means(power, _LEVEL_BANDS)
    widths = np.diff(np.linspace(0, power.shape[-1], _LEVEL_BANDS + 1).astype(int))
    power += (_REGULARISATION * bands + 1e-7 * bands.mean() + 1e-30).repeat(widths, -1)
    return spectra * (1 / np.sqrt(power))


def _cross(
    recording: Float[np.ndarray, "2 t"],
    source: Float[np.ndarray, "s"],
    block: int,
    lag: float,
    size: int = _SIZE,
) -> Complex[np.ndarray, "2 f"]:
    """A block with `size` samples of the recording around it. `lag` comes to be lag zero."""
    first, whole, bins = block * _HOP - _HOP, round(lag), size // 4 + 1
    margin = (size - _BLOCK) // 2
    around = excerpt(recording, first + whole - margin, first + whole - margin + size)
    played, heard = spectra_of(
        size, excerpt(source, first, first + _BLOCK) * _WINDOW, faded(around, _TAPS)
    )
    cross = _whitened(heard[:, :bins]) * _whitened(played[:bins]).conj()
    return cross * phasors((margin + lag - whole) / size, bins)


def _near(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], block: int, lag: float
) -> Float[np.ndarray, "2 taps"]:
    return np.roll(fft.irfft(_cross(recording, source, block, lag)), _LEAD, -1)[:, :_TAPS]


def _matched(
    cross: Complex[np.ndarray, "2 f"], template: Float[np.ndarray, "2 taps"], reach: int
) -> Float[np.ndarray, "2*reach+1"]:
    """The match at each lag from `-reach`, over its RMS at the lags around."""
    size = 2 * (cross.shape[-1] - 1)
    spectrum = np.sum(cross * fft.rfft(template, size).conj(), 0)
    match = np.roll(fft.irfft(spectrum, 2 * size), reach + 2 * _LEAD)[: 2 * reach + 1]
    # Reverberation, and a source that is much like itself, raise it over whole ranges of lags.
    around = block_means(match**2, len(match) // _TAPS)
    around = np.convolve(np.pad(around, 1, "edge"), np.ones(3) / 3, "valid") + 0.1 * around.mean()
    return match / np.sqrt(around[np.arange(len(match)) * len(around) // len(match)] + 1e-30)


def _followed(
    recording: Float[np.ndarray, "2 t"],
    source: Float[np.ndarray, "s"],
    template: Float[np.ndarray, "2 taps"],
    start: int,
    lag: int,
) -> list[_Match]:
    """The lag of each block that shows one, from `start` outwards."""
    count = len(source) // _HOP + 1
    matches: list[_Match] = []
    trebles = (np.diff(excerpt(source, at - 1, at + _HOP)) for at in range(0, count * _HOP, _HOP))
    energy = np.convolve([float(treble @ treble) for treble in trebles], [1, 1])[:count]
    far = min(_FAR, recording.shape[-1] + len(source))
    for blocks in (range(start, count), range(start - 1, -1, -1)):
        now, missed, wait = float(lag), 0, 0
        for block in blocks:
            found = None
            if energy[block] > _SILENT * energy.mean():
                cross = _cross(recording, source, block, round(now))
                found = _peak(_matched(cross, template, _NEAR), _FOLLOWED * (missed + 1))
            missed = 0 if found else missed + 1
            clear = any(one.strength > _CLEAR for one in matches[-_SIDE_BLOCKS:])
            # This is slow, so it is for a sound that was clear, and rarer each time that it fails.
            if clear and missed > wait and energy[block] > _SOUNDING * energy.mean():
                size = 4 * fft.next_fast_len((2 * far + _BLOCK) // 4 + 1, real=True)
                cross = _cross(recording, source, block, round(now), size)
                match = _matched(cross, template, far)
                # The recording does not run backwards.
                match[:: blocks.step][: max(far - (missed + 2) * _HOP, 0)] = 0
                centres = block * _HOP + round(now) + np.arange(-far, far + 1)
                found = _peak(match * (centres >= 0) * (centres < recording.shape[-1]), 0)
                wait = 0 if found else missed + missed // 4
            if found:
                now, missed, wait = round(now) + found[0], 0, 0
                matches.append(_Match(block, now, found[1]))
    return sorted(matches)


def _peak(match: Float[np.ndarray, "lags"], followed: int) -> tuple[float, float] | None:
    """The lag from the centre and its strength. Of a repeating source, the nearest repeat's."""
    centre = len(match) // 2
    distance = np.abs(np.arange(len(match)) - centre)
    near = match[distance <= followed].max()
    if near > max(_FOUND, _LOYALTY * match.max()):
        best = int(np.argmax(match * (distance <= followed)))
    elif match.max() > _FOUND_ELSEWHERE:
        best = int(np.argmax(match * (1 - 0.1 * np.log1p(distance / _NEAR))))
    else:
        return None
    return best - 1 - centre + float(peak_position(excerpt(match, best - 1, best + 2))), match[best]


def _steps(matches: list[_Match]) -> list[tuple[_Match, _Match, float]]:
    """The matches on either side of each jump, and its size."""
    if len(matches) < 2:
        return []
    blocks, lags, _ = np.array(matches).T
    gaps = np.diff(blocks)
    slopes = np.diff(lags) / gaps
    slopes = slopes[np.abs(slopes) < _FOLLOWED]
    drift = np.median(slopes) if len(slopes) > 2 else 0
    scatter = np.median(np.abs(slopes - drift)) if len(slopes) else 0
    steady = lags - drift * blocks
    limit = np.maximum(_SMALLEST, _OVER_SCATTER * scatter * gaps)
    stretches = np.split(
        np.arange(len(matches)), 1 + np.flatnonzero(np.abs(np.diff(steady)) > limit)
    )
    # A lone block between two that agree has matched a reflection, or another period of a tone.
    kept = [
        some
        for n, some in enumerate(stretches)
        if len(some) > 1
        or (
            0 < n < len(stretches) - 1
            and abs(steady[some[0] + 1] - steady[some[0] - 1]) > _FOLLOWED
        )
        or matches[some[0]].strength > 2 * _FOUND_ELSEWHERE
    ]
    steps = []
    for before, after in itertools.pairwise(kept):
        size = np.median(steady[after[:_SIDE_BLOCKS]]) - np.median(steady[before[-_SIDE_BLOCKS:]])
        if abs(size) > _SMALLEST:
            steps.append((matches[before[-1]], matches[after[0]], float(size)))
    return steps


def _located(
    recording: Float[np.ndarray, "2 t"],
    source: Float[np.ndarray, "s"],
    template: Float[np.ndarray, "2 taps"],
    before: _Match,
    after: _Match,
    size: float,
) -> Jump:
    """The cut up to which the one lag, and from which the other, match best."""
    lost = max(round(-size), 0)
    first = max(before.block * _HOP - _HOP, 0)
    stop = min(max(after.block * _HOP + _HOP, first + lost + 1), len(source) + lost)
    length = fft.next_fast_len(stop - first + _SIZE, real=True) // 4 * 4 + 4

    def whitened(signal: np.ndarray, start: int) -> np.ndarray:
        spectra = fft.rfft(faded(excerpt(signal, start - _HOP, start - _HOP + length), _TAPS))
        spectra = spectra[..., : length // 4 + 1]
        level = block_means(np.abs(spectra) ** 2, _LEVEL_BANDS) + 1e-30
        return spectra / np.sqrt(
            level[..., np.arange(length // 4 + 1) * _LEVEL_BANDS // (length // 4 + 1)]
        )

    expected = convolve(fft.irfft(whitened(source, first)), template)[
        :, _LEAD : _LEAD + length // 2
    ]
    agreement, strength = np.zeros((2, 2, (stop - first) // 2 + 1))
    for side, lag in enumerate((before.lag, before.lag + size)):
        turn = np.exp(2j * np.pi * (lag - round(lag)) / length * np.arange(length // 4 + 1))
        heard = fft.irfft(whitened(recording, first + round(lag)) * turn)
        power = convolve(np.sum(heard**2, 0), hann(_TAPS))[_TAPS // 2 :][: heard.shape[-1]]
        weighted = expected / (power + _QUIETEST * power.mean() + 1e-30)
        agreement[side], strength[side] = (
            np.sum(one * weighted, 0)[_HOP // 2 :][: agreement.shape[-1]]
            for one in (heard, expected)
        )

    def by_cut(values: Float[np.ndarray, "2 t"]) -> Float[np.ndarray, "cuts"]:
        until, onwards = values[0].cumsum(), values[1].sum() - values[1].cumsum()
        return until[: len(until) - lost // 2] + onwards[lost // 2 :]

    # Least squares, with the template's gain left free.
    explained = by_cut(agreement) / np.sqrt(by_cut(strength) + 1e-30)
    return Jump(first + 2 * int(explained.argmax()), size, before.lag)
