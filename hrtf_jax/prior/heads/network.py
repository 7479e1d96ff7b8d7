"""Both ears pass alike through this network over whole heads, the right one mirrored.

A global part sees all directions at once, as spherical harmonics, and knows how the parts of an
ear go together. A local part then works on each direction and its neighbours, with weights that all
directions share. Both are convolutions over frequency, so a notch looks the same wherever it lies.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float, Int

from hrtf_jax.dsp.harmonics import fit_harmonics, harmonics
from hrtf_jax.prior.heads.layout import HEARD, POINTS
from hrtf_jax.prior.heads.settings import HeadNetworkSettings
from hrtf_jax.prior.modules import Convolution

Field = Float[Array, "columns 2 points"]  # The ITD and then the levels, of each ear as a left one.

_ORDER, _COARSE = 9, 25  # Of the harmonics; how many of them describe what is smooth.
_FIELDS = 4  # That the global part hands to the local one.
_EMBEDDING = 16
_DETAIL_GAIN = 5.0  # Each of its weights is seldom trained, so it must learn faster.
_REACHES_DEG = 9.0, 24.0
_SYNTHESIS = harmonics(POINTS, _ORDER).astype(np.float32)
_ANALYSIS = fit_harmonics(POINTS, np.eye(len(POINTS)), _ORDER).T.astype(np.float32)


def _stencils(rows: Int[Array, "n"], reach_deg: float) -> Float[Array, "n points 4"]:
    """Give for these points the weights of their neighbours' excess over them, and of the slope."""
    points = jnp.asarray(POINTS / np.radians(reach_deg), jnp.float32)
    offsets = points[None] - points[rows, None]
    near = jax.nn.softmax(-0.5 * jnp.sum(offsets**2, -1))
    weights = near[..., None] * jnp.pad(offsets, ((0, 0), (0, 0), (1, 0)), constant_values=1)
    return weights - jax.nn.one_hot(rows, len(POINTS))[..., None] * weights.sum(1, keepdims=True)


class Inputs(NamedTuple):
    """The network's inputs are all of about unit size."""

    mean: Field  # The Gaussian's, without the colour that all directions share.
    departure: Field  # The same, less the mean listener's.
    colour: Float[Array, "columns 2 1"]
    log_deviation: Field
    noisy: Field  # The noisy head's distance from the Gaussian's mean, in its deviations.
    shift: Field  # The same, in the units of `mean`.


class GatedBlock(nnx.Module):
    """This is a residual convolution, half of whose channels gate the other half."""

    def __init__(self, width: int, dilation: int, conditions: int, rngs: nnx.Rngs) -> None:
        silent = nnx.initializers.zeros
        self.modulation = nnx.Linear(conditions, 2 * width, kernel_init=silent, rngs=rngs)
        self.expand = Convolution(width, width, rngs, dilation=dilation)
        self.project = nnx.Linear(width // 2, width, kernel_init=silent, rngs=rngs)

    def __call__(
        self,
        x: Float[Array, "columns rows width"],
        conditions: Float[Array, "#rows conditions"],
        kept: Float[Array, "#columns #rows width"] | float = 1.0,
    ) -> Float[Array, "columns rows width"]:
        scale, shift = jnp.split(self.modulation(conditions)[None], 2, -1)
        gate, value = jnp.split(kept * (self.expand(x) * (1 + scale) + shift), 2, -1)
        return x + self.project(gate / (1 + jnp.abs(gate)) * value)


class HeadNetwork(nnx.Module):
    def __init__(self, settings: HeadNetworkSettings, rngs: nnx.Rngs) -> None:
        wide, narrow, silent = settings.global_width, settings.local_width, nnx.initializers.zeros
        count, columns = _SYNTHESIS.shape[1], len(HEARD) + 1
        self.embed_level = nnx.Linear(_EMBEDDING, _EMBEDDING, rngs=rngs)
        self.embed_place = nnx.Linear(_COARSE, _EMBEDDING, rngs=rngs)
        self.global_position = nnx.Param(0.1 * jax.random.normal(rngs(), (columns, 1, wide)))
        self.global_enter = nnx.Linear(2 * count + _COARSE + 1, wide, rngs=rngs)
        self.global_blocks = nnx.List(
            [GatedBlock(wide, step, _EMBEDDING, rngs) for step in settings.global_dilations]
        )
        self.exchange = nnx.Linear(wide, wide, kernel_init=silent, rngs=rngs)
        self.global_leave = nnx.Linear(wide, _FIELDS * count, rngs=rngs)
        self.local_position = nnx.Param(0.1 * jax.random.normal(rngs(), (columns, 1, narrow)))
        # What all heads have that is too fine for the Gaussian's mean, as far as it is learnt.
        self.detail = nnx.Param(jnp.zeros((columns, 1, len(POINTS))))
        self.local_enter = nnx.Linear(8 + 4 * 4 * len(_REACHES_DEG) + _FIELDS, narrow, rngs=rngs)
        self.local_blocks = nnx.List(
            [GatedBlock(narrow, step, 2 * _EMBEDDING, rngs) for step in settings.local_dilations]
        )
        self.local_leave = nnx.Linear(narrow, 2, kernel_init=silent, rngs=rngs)

    def __call__(
        self,
        inputs: Inputs,
        angle: Float[Array, ""],
        rows: Int[Array, "n"],
        kept: Float[Array, "blocks 1 2 width"] | None = None,
    ) -> Float[Array, "columns 2 n 2"]:
        """Give the correction at the `rows` of `POINTS`, and the log of the error to expect.

        `angle` is the noise level, and `kept` the mask of dropout.
        """
        phases = angle * np.arange(1, _EMBEDDING // 2 + 1, dtype=np.float32)
        level = nnx.silu(self.embed_level(jnp.concatenate([jnp.cos(phases), jnp.sin(phases)])))
        coefficients = self._globally(inputs, level[None], kept)
        return self._locally(inputs, coefficients, level, rows)

    def _globally(
        self, inputs: Inputs, level: Float[Array, "1 embedding"], kept: Array | None
    ) -> Float[Array, "columns 2 fields harmonics"]:
        seen = (
            2 * inputs.departure @ _ANALYSIS,
            inputs.noisy @ _ANALYSIS,
            inputs.log_deviation @ _ANALYSIS[:, :_COARSE],
            inputs.colour,
        )
        x = self.global_enter(jnp.concatenate(seen, -1)) + self.global_position[...]
        for index, block in enumerate(self.global_blocks):
            if index == len(self.global_blocks) // 2:
                x += self.exchange(x[:, ::-1])
            x = block(x, level, 1.0 if kept is None else kept[index])
        return 0.3 * self.global_leave(x).reshape(len(x), 2, _FIELDS, -1)

    def _locally(
        self,
        inputs: Inputs,
        coefficients: Float[Array, "columns 2 fields harmonics"],
        level: Float[Array, "embedding"],
        rows: Int[Array, "n"],
    ) -> Float[Array, "columns 2 n 2"]:
        basis = jnp.asarray(_SYNTHESIS)[rows]
        stencils = jnp.dstack([_stencils(rows, reach) for reach in _REACHES_DEG])
        here = inputs.mean, inputs.departure, inputs.log_deviation, inputs.noisy, inputs.shift
        detail = _DETAIL_GAIN * jnp.broadcast_to(self.detail[...], inputs.mean.shape)
        other_ear = inputs.departure[:, ::-1], inputs.noisy[:, ::-1]
        around = 3 * inputs.mean, 4 * inputs.departure, 3 * inputs.log_deviation, inputs.noisy
        seen = (
            jnp.stack([field[..., rows] for field in (*here, *other_ear, detail)], -1),
            *(jnp.einsum("cep,npk->cenk", field, stencils) for field in around),
            jnp.einsum("cefh,nh->cenf", coefficients, basis),
        )
        x = jnp.concatenate(seen, -1).reshape(len(coefficients), 2 * len(rows), -1)
        x = self.local_enter(x) + self.local_position[...]
        place = jnp.tile(nnx.silu(self.embed_place(3 * basis[:, :_COARSE])), (2, 1))
        conditions = jnp.hstack([place, jnp.broadcast_to(level, place.shape)])
        for block in self.local_blocks:
            x = block(x, conditions)
        return self.local_leave(x).reshape(len(x), 2, len(rows), 2)
