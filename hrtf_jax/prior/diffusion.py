"""Every sampler here follows Karras et al.'s noise levels and their probability flow."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Denoise = Callable[[Array, Float[Array, ""]], Array]  # From noisy values and sigma to clean ones.


def noise_level(
    progress: Float[Array, "*n"], sigma_max: float, sigma_min: float, rho: float
) -> Float[Array, "*n"]:
    """Give the level, which is `sigma_max` at progress 0 and `sigma_min` at 1."""
    high, low = sigma_max ** (1 / rho), sigma_min ** (1 / rho)
    return (high + progress * (low - high)) ** rho


def noise_levels(steps: int, high: float, low: float, rho: float) -> Float[Array, "steps+1"]:
    """Give the level ahead of each step, and then the 0 that the last step leads to."""
    return jnp.append(noise_level(jnp.linspace(0, 1, steps), high, low, rho), 0)


def probability_flow(denoise: Denoise, noisy: Array, sigmas: Float[Array, "steps+1"]) -> Array:
    """Take Euler steps along the paper's equation (1), from the first level to the last."""

    def step(noisy: Array, levels: tuple[Array, Array]) -> tuple[Array, None]:
        clean = denoise(noisy, levels[0])
        return clean + levels[1] / levels[0] * (noisy - clean), None

    return jax.lax.scan(step, noisy, (sigmas[:-1], sigmas[1:]))[0]
