"""This checks for a file whose header states another sample rate than it was made or played at.

Another ratio of common rates then gives a clearly sharper arrival than any other.
"""

import numpy as np

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.relation import Relation
from hrtf_jax.checks.evidence.take import Take
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.resampling import resample
from hrtf_jax.estimation.preparation.arrival import find_arrival
from hrtf_jax.findings import Code, Refusal

_RATES = np.array(
    [8_000, 11_025, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 88_200, 96_000, 192_000]
)
_VIDEO = 1.001  # Sound for NTSC video is slowed by this factor.
_WIDEST = 6.1  # Of the ratios that are tried.
_DECIMATION, _SOURCE_SAMPLES, _RECORDING_SAMPLES = 3, 15 * SAMPLE_RATE, 45 * SAMPLE_RATE
# On the validation listeners, the right rate was 2.6 times as sharp as any other; a sweep's 1.5.
_SHARPER, _NEARBY = 1.3, 1.005
_CERTAIN_RISE_DB, _CERTAINLY_PREDICTED = 20, 0.3


def wrong_sample_rate(take: Take) -> Suspicion | None:
    """Look for another speed at which the signals match. Nothing tells which file is wrong."""
    relation = take.relation
    # The search is slow. But a rate that is only a little off passes for many jumps.
    if relation is None or (_is_certain(relation) and not take.spliced):
        return None
    recording, source, *_ = take.given
    recording_rate, source_rate = take.given.rates
    speeds = np.concatenate([_RATES / recording_rate, source_rate / _RATES, [_VIDEO, 1 / _VIDEO]])
    speeds = np.unique(np.append(speeds, 1).round(9))
    speeds = speeds[(speeds < _WIDEST) & (speeds > 1 / _WIDEST)]
    source = resample(source[:_SOURCE_SAMPLES], _DECIMATION, 1)

    def sharpness(speed: float) -> float:
        part = recording[:, : round(speed * _RECORDING_SAMPLES)]
        return find_arrival(resample(part, _DECIMATION * speed, 1), source).sharpness

    found = np.array([sharpness(speed) for speed in speeds])
    speed = speeds[found.argmax()]
    if speed == 1:
        return None
    other_sweep = "another sweep was played than the one given, or " * (not take.signals.repeats)
    refusal = Refusal(
        Code.WRONG_SAMPLE_RATE,
        "recording",
        f"runs at {1 / speed:.4g} times the source's speed, so {other_sweep}a sample rate is "
        f"mislabelled: it is at {recording_rate * speed:.0f} Hz and not {recording_rate:.0f}, or "
        f"the source was played at {source_rate / speed:.0f} Hz and not {source_rate:.0f}. Give "
        "the very file that was played, and set the right rate without resampling.",
    )
    # A longer sweep is a slower one too, but at a speed that no two sample rates give.
    if max(sharpness(speed * _NEARBY), sharpness(speed / _NEARBY)) > found.max():
        refusal = Refusal(
            Code.UNRELATED_SOURCE,
            "source",
            "matches the recording only at another speed, which no mislabelled sample rate "
            "explains. Another sweep may have been played. Give the very file that was.",
        )
    return Suspicion(Measurement(found.max(), 1), _SHARPER * np.sort(found)[-2], refusal)


def _is_certain(relation: Relation) -> bool:
    """A sweep at the wrong speed is still a sweep, and passes for the source by less than this."""
    return relation.rise_db > _CERTAIN_RISE_DB or relation.unpredicted.value < _CERTAINLY_PREDICTED
