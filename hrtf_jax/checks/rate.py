"""A file whose header states another sample rate than it was made or played at."""

import numpy as np
from jaxtyping import Float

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
# On the validation listeners, the right rate gave at least 2.6 times the sharpness of any other.
_SHARPER = 2.0


def check_rates(
    recording: Float[np.ndarray, "2 t"],
    source: Float[np.ndarray, "s"],
    recording_rate: float,
    source_rate: float,
) -> None:
    """Refuse signals that match at another speed. Nothing tells which file is the wrong one."""
    speeds = np.concatenate([_RATES / recording_rate, source_rate / _RATES, [_VIDEO, 1 / _VIDEO]])
    speeds = np.unique(np.append(speeds, 1).round(9))
    speeds = speeds[(speeds < _WIDEST) & (speeds > 1 / _WIDEST)]
    source = resample(source[:_SOURCE_SAMPLES], _DECIMATION, 1)

    def sharpness(speed: float) -> float:
        part = recording[:, : round(speed * _RECORDING_SAMPLES)]
        return find_arrival(resample(part, _DECIMATION * speed, 1), source).sharpness

    found = np.array([sharpness(speed) for speed in speeds])
    speed = speeds[found.argmax()]
    if speed != 1 and found.max() > _SHARPER * np.sort(found)[-2]:
        raise Refusal(
            Code.WRONG_SAMPLE_RATE,
            "recording",
            f"runs at {1 / speed:.4g} times the source's speed, so a sample rate is mislabelled. "
            f"Either it is at {recording_rate * speed:.0f} Hz and not {recording_rate:.0f}, "
            f"or the source was played at {source_rate / speed:.0f} Hz and not "
            f"{source_rate:.0f}. Set that file's rate without resampling it, or record again.",
        )
