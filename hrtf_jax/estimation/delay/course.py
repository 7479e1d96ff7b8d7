"""The course is the delay of one block after another. It steps at lost samples and at pauses."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.alignment import peak_position
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt
from hrtf_jax.estimation.delay.blocks import (
    BLOCK,
    HOP,
    LEAD,
    Template,
    cross_of,
    first_arrivals,
    matched,
    response_of,
)

_NEAR = 7_000  # Lags that a block is always searched over, either way.
_FAR = 20 * SAMPLE_RATE  # The same once a clear match has been lost.
# The rest were tuned on the validation listeners, with sway, turns, drift, noise and music.
_FOUND, _FOUND_ELSEWHERE, _CLEAR = 6.0, 8.0, 11.0  # A match over its RMS at other lags.
_LOYALTY = 0.6  # A match at the lag so far stands, down to this share of the best.
_FOLLOWED = 8  # Samples per block, within which a lag counts as the one so far.
_SMALLEST, _OVER_SCATTER = 2.2, 6  # A jump, in samples and over the usual step between blocks.
# Samples by which a turn alone seems to jump, as its first arrival changes ears, or to drift.
_SMALLEST_IN_TURN, _OWN_SLIDE = 40, 32
_TURN_STRETCH = 5  # Blocks that must agree, since an envelope says less than a match does.
_CLEAR_SHARE, _FEWEST_BLOCKS = 0.3, 24  # Of a turn, that only the right source shows in.
_TRIED_BLOCKS = 24  # Of which the clearest gives the first template.
_SIDE_BLOCKS = 3  # On either side, that a jump is measured from.
_SILENT, _SOUNDING = 1e-6, 0.03  # Of the mean block's energy, with the treble raised.


class Jump(NamedTuple):
    """The delay steps somewhere between two samples of the source."""

    earliest: int
    latest: int
    size: float  # By which the recording is later from there on. Negative if samples are missing.
    lag: float  # Just before it.


class _Match(NamedTuple):
    block: int
    lag: float
    strength: float


class Course(NamedTuple):
    matches: list[_Match]  # Of the blocks that show a delay.
    jumps: list[Jump]
    template: Template | None = None  # The response of a still head.
    is_clear: bool = False  # A turn shows in so many blocks that it must be of this source.
    drift: float = 0.0  # Of a turn: extra recorded samples per played one.


def course_of(
    recording: Float[np.ndarray, "2 t"], source: Float[np.ndarray, "s"], lag: int, turning: bool
) -> Course:
    """Follow the delay from `lag`, which is that of the strongest arrival in any stretch."""
    energy = _energies(source)
    if turning:
        return _of_turn(recording, source, energy, lag)
    count, follow = len(energy), functools.partial(_followed, recording, source, energy)
    tried = np.linspace(0, count - 1, min(count // 2 + 1, _TRIED_BLOCKS) + 2)[1:-1].astype(int)
    responses = np.stack([response_of(recording, source, block, lag) for block in tried])
    peaks = np.abs(responses[..., LEAD - 32 : LEAD + 32]).max((1, 2))
    clearest = np.argmax(peaks / (responses.std((1, 2)) + 1e-20))
    matches = follow(responses[clearest], int(tried[clearest]), lag)
    if not matches or (len(matches) > count / 2 and not _parted(matches, _SMALLEST).jumps):
        return Course(matches, [])
    # One block's response is noisy, and may straddle a jump.
    best = sorted(matches, key=lambda one: -one.strength)[:16]
    template = np.sum([response_of(recording, source, one.block, one.lag) for one in best], 0)
    matches = follow(template, best[0].block, round(best[0].lag))
    return _parted(matches, _SMALLEST)._replace(template=template)


def _of_turn(
    recording: Float[np.ndarray, "2 t"],
    source: Float[np.ndarray, "s"],
    energy: Float[np.ndarray, "blocks"],
    lag: int,
) -> Course:
    matches = _followed(recording, source, energy, None, len(energy) // 2, lag)
    recorded = (min(len(source), recording.shape[-1] - lag) - max(-lag, 0)) / HOP
    sounding = min(np.sum(energy > _SOUNDING * energy.mean()), recorded)
    is_clear = bool(len(matches) > _CLEAR_SHARE * max(sounding, _FEWEST_BLOCKS))
    (kept, jumps, *_), drift = _parted(matches, _SMALLEST_IN_TURN, _TURN_STRETCH), 0.0
    if not jumps and len(kept) >= _FEWEST_BLOCKS / 2:
        blocks, lags, _ = np.array(kept).T
        slope = float(np.polyfit(blocks, lags, 1)[0])
        drift = slope / HOP if abs(slope) * np.ptp(blocks) > _OWN_SLIDE else 0.0
    return Course(matches, jumps, None, is_clear, drift)


def _energies(source: Float[np.ndarray, "s"]) -> Float[np.ndarray, "blocks"]:
    trebles = (np.diff(excerpt(source, at - 1, at + HOP)) for at in range(0, len(source) + 1, HOP))
    return np.convolve([float(treble @ treble) for treble in trebles], [1, 1])[:-1]


def _followed(
    recording: Float[np.ndarray, "2 t"],
    source: Float[np.ndarray, "s"],
    energy: Float[np.ndarray, "blocks"],
    template: Template | None,
    start: int,
    lag: int,
) -> list[_Match]:
    """Give the lag of each block that shows one, from `start` outwards."""
    count, mean_energy = len(energy), energy.mean()
    match_of = first_arrivals if template is None else functools.partial(matched, template)
    matches: list[_Match] = []
    far = min(_FAR, recording.shape[-1] + len(source))
    for blocks in (range(start, count), range(start - 1, -1, -1)):
        now, missed, wait = float(lag), 0, 0
        for block in blocks:
            found = None
            if energy[block] > _SILENT * mean_energy:
                cross = cross_of(recording, source, block, round(now))
                found = _peak(match_of(cross, _NEAR), _FOLLOWED * (missed + 1))
            missed = 0 if found else missed + 1
            clear = any(one.strength > _CLEAR for one in matches[-_SIDE_BLOCKS:])  # Never a turn.
            # This is slow, so it is for a sound that was clear, and rarer each time that it fails.
            if clear and missed > wait and energy[block] > _SOUNDING * mean_energy:
                size = 4 * fft.next_fast_len((2 * far + BLOCK) // 4 + 1, real=True)
                cross = cross_of(recording, source, block, round(now), size)
                match = match_of(cross, far)
                # The recording does not run backwards.
                match[:: blocks.step][: max(far - (missed + 2) * HOP, 0)] = 0
                centres = block * HOP + round(now) + np.arange(-far, far + 1)
                found = _peak(match * (centres >= 0) * (centres < recording.shape[-1]), 0)
                wait = 0 if found else missed + missed // 4
            if found:
                now, missed, wait = round(now) + found[0], 0, 0
                matches.append(_Match(block, now, found[1]))
    return sorted(matches)


def _peak(match: Float[np.ndarray, "lags"], followed: int) -> tuple[float, float] | None:
    """Give the lag from the centre and its strength: of a repeating source, the nearest one."""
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


def _parted(matches: list[_Match], smallest: float, fewest: int = 2) -> Course:
    """Find the steps of over `smallest` samples, between stretches of at least `fewest` blocks."""
    if len(matches) < 2:
        return Course(matches, [])
    blocks, lags, _ = np.array(matches).T
    gaps = np.diff(blocks)
    slopes = np.diff(lags) / gaps
    slopes = slopes[np.abs(slopes) < _FOLLOWED]
    drift = np.median(slopes) if len(slopes) > 2 else 0
    scatter = np.median(np.abs(slopes - drift)) if len(slopes) else 0
    steady = lags - drift * blocks
    limit = np.maximum(smallest, _OVER_SCATTER * scatter * gaps)
    stretches = np.split(
        np.arange(len(matches)), 1 + np.flatnonzero(np.abs(np.diff(steady)) > limit)
    )
    # A lone block between two that agree has matched a reflection, or another period of a tone.
    kept = [
        some
        for n, some in enumerate(stretches)
        if len(some) >= fewest
        or (
            fewest == 2
            and 0 < n < len(stretches) - 1
            and abs(steady[some[0] + 1] - steady[some[0] - 1]) > _FOLLOWED
        )
        or matches[some[0]].strength > 2 * _FOUND_ELSEWHERE
    ]
    jumps = []
    for before, after in itertools.pairwise(kept):
        size = np.median(steady[after[:_SIDE_BLOCKS]]) - np.median(steady[before[-_SIDE_BLOCKS:]])
        if abs(size) > smallest:
            last, first = matches[before[-1]], matches[after[0]]
            jumps.append(Jump(HOP * last.block, HOP * first.block, float(size), last.lag))
    return Course([matches[n] for some in kept for n in some], jumps)
