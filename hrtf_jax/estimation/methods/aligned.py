"""A method that works on the signals themselves gets them aligned and levelled, and is diagnosed.

The paper's method is one of these, and so is any function of a user's.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Int

from hrtf_jax.dsp.conventions import BINS
from hrtf_jax.errors import require
from hrtf_jax.estimation.likelihood.direct_sound import find_direct_sound
from hrtf_jax.estimation.likelihood.laboratory import recognise
from hrtf_jax.estimation.likelihood.levels import levels_beside_prior
from hrtf_jax.estimation.likelihood.observation import Context
from hrtf_jax.estimation.methods.contract import Estimator, Fit, diagnosed
from hrtf_jax.estimation.methods.deconvolution import DeconvolutionSettings, windowed_hrtf
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP
from hrtf_jax.estimation.preparation.prepare import Padded, Prepared
from hrtf_jax.estimation.response.division import DivisionSettings, as_early, divided
from hrtf_jax.prior.denoiser import Prior

_SHORTEST_BUCKET = 33_792
_BUCKETS_PER_OCTAVE = 3


class AlignedTake(NamedTuple):
    """A method gets a take in this form, where `recording` is `source` through a BRIR, plus noise.

    The direct sound of that BRIR has a gain of about 1, and is not inverted. It is a pytree.

    Attributes:
        recording: (2, samples) at 44.1 kHz, left ear first.
        source: (samples,), on the recording's clock.
        recorded: (samples,), false where the recording is padded with zeros.
        response: (2, 32768), that BRIR as a plain deconvolution finds it.
        arrival: The tap of the BRIR at which the sound first arrives.
        onset: (2,), where each ear's direct sound seems to begin, in samples after `arrival`.
        direction: (3,), the loudspeaker's unit vector.
        laboratory: The index of the prior's laboratory that the equipment is most like.
        roll_off: (128,), the loudspeaker's loss of treble and its crossover, which no prior knows
            of. An HRTF times this is what the recording holds. It is mostly 1.
    """

    recording: Float[Array, "2 t"]
    source: Float[Array, "t"]
    recorded: Bool[Array, "t"]
    response: Float[Array, "2 response"]
    arrival: Int[Array, ""]
    onset: Float[Array, "2"]
    direction: Float[Array, "3"]
    laboratory: Int[Array, ""]
    roll_off: Complex[Array, "bins"]


Method = Callable[[Prior, Array, AlignedTake], Fit]  # Its second argument is a random key.


def bucket(length: int) -> int:
    """Round up to one of a few lengths per octave, so that a mixed folder compiles a few times."""
    step = max(math.ceil(_BUCKETS_PER_OCTAVE * math.log2(length / _SHORTEST_BUCKET)), 0)
    return 256 * math.ceil(_SHORTEST_BUCKET * 2 ** (step / _BUCKETS_PER_OCTAVE) / 256)


class OnAlignedTake(Estimator[Method, Padded]):
    """This estimator runs the method that it holds in the place of settings."""

    lasting = (0,)

    def summarise(self, task: Prepared) -> Padded:
        """Pad it by its own length alone, so that its batch cannot change its result."""
        return task.padded(bucket(task.length))

    def summarise_padded(self, task: Padded) -> Padded:
        return task

    def solve(self, prior: Prior, key: Array, context: Context, task: Padded) -> Fit:
        response = divided(task, *DivisionSettings().values)
        early, time = as_early(response), jnp.arange(len(task.source))
        recognised = recognise(prior, early, context)
        direct = find_direct_sound(recognised, early, context)
        take = AlignedTake(
            task.recording / direct.gain,
            task.source,
            (time >= task.recorded_from) & (time < task.length),
            response / direct.gain,
            jnp.int32(ARRIVAL_TAP),
            direct.onset,
            context.direction,
            recognised.laboratory,
            direct.roll_off.removed,
        )
        fit = self.settings(prior, key, take)
        require(
            isinstance(fit, Fit) and [*map(jnp.shape, fit[:3])] == [(2, BINS), (2,), ()],
            f"A method must return `Fit(hrtf, onset, gain)`, of the shapes (2, {BINS}), (2,), ().",
        )
        # What is reported of the take should not hang on one draw of a sampler.
        measured = windowed_hrtf(direct, DeconvolutionSettings())
        levels = levels_beside_prior(measured, recognised, context.direction)
        return diagnosed(fit._replace(gain=fit.gain * direct.gain), recognised, direct, levels)

    def working_bytes(self, summary_bytes: int) -> int:
        return 30_000_000 + 40 * summary_bytes
