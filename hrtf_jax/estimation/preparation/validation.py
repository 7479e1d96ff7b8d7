"""This says what any estimator needs of its samples, before it can so much as start."""

import numpy as np

from hrtf_jax.core import Audio
from hrtf_jax.findings import Code, refuse_unless
from hrtf_jax.io.audio import check_limits

MIN_SECONDS = 0.5


def check_samples(role: str, audio: Audio, min_seconds: float) -> None:
    samples = audio.samples
    refuse_unless(
        samples.ndim == 2,
        Code.BAD_SAMPLES,
        role,
        f"has shape {samples.shape}. Give (channels, samples).",
    )
    check_limits(role, len(samples), samples.shape[-1], audio.sample_rate)
    refuse_unless(
        np.isfinite(samples).all(),
        Code.BAD_SAMPLES,
        role,
        "holds NaN or infinite samples. Export it again from the original.",
    )
    refuse_unless(
        samples.shape[-1] >= min_seconds * audio.sample_rate,
        Code.TOO_SHORT,
        role,
        f"is shorter than {min_seconds} s. Use a few seconds of sound.",
    )
    refuse_unless(
        np.ptp(samples, axis=-1).any() if min_seconds else samples.any(),
        Code.SILENT,
        role,
        "is silent. Check the levels, and that this is the right file.",
    )
