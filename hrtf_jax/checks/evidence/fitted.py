"""A still take once a method has fitted it."""

from typing import NamedTuple

from hrtf_jax.estimation.methods.contract import Fit
from hrtf_jax.estimation.motion.sway import Sway
from hrtf_jax.estimation.preparation.prepare import Prepared


class FittedTake(NamedTuple):
    task: Prepared  # Without its signals.
    sway: Sway | None
    fit: Fit
