"""This is the 1D U-Net over frequency."""

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from hrtf_jax.dsp.conventions import BINS
from hrtf_jax.prior.modules import Convolution
from hrtf_jax.prior.settings import NetworkSettings

_FOURIER_FEATURES = 32


class Block(nnx.Module):
    """This is a residual pair of convolutions, scaled and shifted by the embedding."""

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
        inputs, outputs = settings.channels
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
