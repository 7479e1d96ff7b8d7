"""The 1D U-Net over frequency, behind a pure function of its parameters."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from hrtf_jax.dsp.conventions import BINS
from hrtf_jax.prior.preconditioning import Parameters
from hrtf_jax.prior.settings import NetworkSettings

_FOURIER_FEATURES = 32


class Convolution(nnx.Module):
    """Three taps wide, as one matrix product: far faster than `nnx.Conv` on a CPU."""

    def __init__(self, inputs: int, outputs: int, rngs: nnx.Rngs, silent: bool = False) -> None:
        start = nnx.initializers.zeros if silent else nnx.initializers.lecun_normal()
        self.linear = nnx.Linear(3 * inputs, outputs, kernel_init=start, rngs=rngs)

    def __call__(self, x: Float[Array, "bins inputs"]) -> Float[Array, "bins outputs"]:
        padded = jnp.pad(x, ((1, 1), (0, 0)))
        return self.linear(jnp.concatenate([padded[:-2], x, padded[2:]], -1))


class Block(nnx.Module):
    """A residual pair of convolutions, scaled and shifted by the embedding."""

    def __init__(self, settings: NetworkSettings, width: int, rngs: nnx.Rngs) -> None:
        self.modulation = nnx.Linear(
            settings.embedding, 2 * settings.features, kernel_init=nnx.initializers.zeros, rngs=rngs
        )
        self.expand = Convolution(settings.features, width, rngs)
        self.project = Convolution(width, settings.features, rngs, silent=True)

    def __call__(
        self, x: Float[Array, "bins features"], embedding: Float[Array, "embedding"]
    ) -> Float[Array, "bins features"]:
        scale, shift = self.modulation(embedding).reshape(2, 1, -1)
        return x + self.project(nnx.hard_swish(self.expand(x * (1 + scale) + shift)))


class UNet(nnx.Module):
    def __init__(self, settings: NetworkSettings, rngs: nnx.Rngs) -> None:
        features, widths = settings.features, settings.stage_widths
        inputs, outputs = _channels(settings)
        # Rows: the direction's three components, then the noise level.
        self.frequencies = nnx.Param(0.5 * jax.random.normal(rngs(), (4, _FOURIER_FEATURES)))
        self.embed = nnx.Linear(4 * _FOURIER_FEATURES, settings.embedding, rngs=rngs)
        self.mix = nnx.Linear(settings.embedding, settings.embedding, rngs=rngs)
        self.position = nnx.Param(0.1 * jax.random.normal(rngs(), (BINS, features)))
        self.enter = nnx.Linear(inputs, features, rngs=rngs)
        self.encoders = nnx.List([Block(settings, width, rngs) for width in widths])
        self.downs = nnx.List([nnx.Linear(2 * features, features, rngs=rngs) for _ in widths])
        self.ups = nnx.List([nnx.Linear(features, 2 * features, rngs=rngs) for _ in widths])
        self.decoders = nnx.List([Block(settings, width, rngs) for width in widths])
        self.leave = nnx.Linear(features, outputs, kernel_init=nnx.initializers.zeros, rngs=rngs)

    def __call__(
        self,
        x: Float[Array, "bins channels"],
        direction: Float[Array, "3"],
        noise_level: Float[Array, ""],
    ) -> Float[Array, "bins outputs"]:
        frequencies = 2 * jnp.pi * jax.lax.stop_gradient(self.frequencies[...])
        phase = jnp.concatenate([direction @ frequencies[:3], noise_level * frequencies[3]])
        fourier = jnp.concatenate([jnp.cos(phase), jnp.sin(phase)])
        embedding = nnx.silu(self.mix(nnx.silu(self.embed(fourier))))
        x = self.enter(x) + self.position[...]
        skips = []
        for encoder, down in zip(self.encoders, self.downs, strict=True):
            x = encoder(x, embedding)
            skips.append(x)
            x = down(x.reshape(len(x) // 2, -1))
        for up, decoder, skip in list(zip(self.ups, self.decoders, skips, strict=True))[::-1]:
            x = decoder((up(x).reshape(skip.shape) + skip) * 0.5**0.5, embedding)
        return self.leave(x)


def _channels(settings: NetworkSettings) -> tuple[int, int]:
    """In and out, as the preconditioning has them."""
    if settings.takes_any_noise:
        return 29, 12
    return (16 if settings.gaussian_residual else 4), 4


def initial_parameters(settings: NetworkSettings, key: Array) -> Parameters:
    return _flatten(nnx.state(UNet(settings, nnx.Rngs(key))))


def parameter_shapes(settings: NetworkSettings) -> dict[str, tuple[int, ...]]:
    return {name: leaf.shape for name, leaf in _flatten(_skeleton(settings)[1]).items()}


def apply_network(
    settings: NetworkSettings,
    parameters: Parameters,
    x: Float[Array, "bins channels"],
    direction: Float[Array, "3"],
    noise_level: Float[Array, ""],
) -> Float[Array, "bins outputs"]:
    graph, abstract = _skeleton(settings)
    leaves = [parameters[name] for name in _flatten(abstract)]
    state = jax.tree.unflatten(jax.tree.structure(abstract), leaves)
    return nnx.merge(graph, state)(x, direction, noise_level)


@functools.cache
def _skeleton(settings: NetworkSettings) -> tuple[Any, Any]:
    graph, state = nnx.split(nnx.eval_shape(lambda: UNet(settings, nnx.Rngs(0))))
    return graph, state


def _flatten(state: Any) -> dict[str, Any]:
    """Leaves by names such as `encoders.0.expand.linear.kernel`, which the stored format uses."""
    return {
        ".".join(str(step.key) for step in path if hasattr(step, "key")): leaf
        for path, leaf in jax.tree.leaves_with_path(state)
    }
