"""This checks for steady tones, which fit any delay, and whose ends pass for other bands."""

import numpy as np
from jaxtyping import Float

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.take import Take
from hrtf_jax.dsp.filtering import frame_powers
from hrtf_jax.findings import Code, Refusal

_FRAME, _SOUNDING, _FEWEST_BINS = 8192, 1e-6, 256  # At this share, a tone fills 13 bins.


def narrow_source(take: Take) -> Suspicion | None:
    return few_tones(take.signals.source) if take.signals.repeats else None


def few_tones(source: Float[np.ndarray, "s"]) -> Suspicion:
    power = np.sum([chunk.sum(0) for chunk in frame_powers(source, _FRAME, _FRAME // 2)], 0)
    refusal = Refusal(
        Code.NARROW_SOURCE,
        "source",
        "is little more than a few tones, which say nothing of other frequencies. Play speech, "
        "music, noise or a sweep.",
    )
    silent = int(np.sum(power < _SOUNDING * power.max()))
    return Suspicion(Measurement(silent, 0), len(power) - _FEWEST_BINS, refusal)
