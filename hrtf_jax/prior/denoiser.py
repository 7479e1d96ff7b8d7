"""This gives the prior as pure functions of one example: its denoiser and its score."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from hrtf_jax.dsp.conventions import BINS
from hrtf_jax.dsp.precision import full_products
from hrtf_jax.prior.diffusion import Denoise, noise_levels, probability_flow
from hrtf_jax.prior.features import Normalisation
from hrtf_jax.prior.gaussian import Belief, Features, Gaussian, GaussianPrior, gaussian_at
from hrtf_jax.prior.preconditioning import (
    Denoised,
    Parameters,
    plain,
    under_any_noise,
    under_white_noise,
)
from hrtf_jax.prior.settings import NetworkSettings

UNKNOWN_LABORATORY = "unknown"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Prior:
    """A prior is a distribution of time-aligned HRTFs by direction: a pytree from `load_prior`.

    It works on features of shape (2, 256): each ear's normalised real and then imaginary parts.
    `normalisation.to_features` and `.to_hrtf` convert them. One network serves several
    laboratories, each with its own features. As loaded, it stands for the first.

    Attributes:
        parameters: The network's weights, by name.
        normalisations: Each laboratory's offset and scale, (laboratories, 256).
        gaussians: Each laboratory's Gaussian, which the network corrects.
        settings: The network's shape. Static.
        laboratories: Their names, "unknown" first if it was trained for unknown equipment. Static.
        chosen: The laboratory's index, which `of_laboratory` sets. It is None in a loaded prior, so
            that `grad` finds no integer in the pytree.
        architecture: The class of a network of your own, or None for the U-Net. Static.
    """

    parameters: Parameters
    normalisations: Normalisation
    gaussians: GaussianPrior
    settings: NetworkSettings = field(metadata={"static": True})
    laboratories: tuple[str, ...] = field(metadata={"static": True})
    chosen: Int[Array, ""] | None = None
    architecture: type | None = field(default=None, metadata={"static": True})

    def of_laboratory(self, index: Int[Array, ""] | int) -> "Prior":
        """Give the prior of HRTFs as `laboratories[index]` measures them."""
        return replace(self, chosen=jnp.asarray(index, jnp.int32))

    @property
    def laboratory(self) -> Int[Array, ""]:
        return jnp.int32(0) if self.chosen is None else self.chosen

    @property
    def first_measured(self) -> int:
        """Give the index of the first real laboratory, past unknown equipment."""
        return int(self.laboratories[0] == UNKNOWN_LABORATORY and len(self.laboratories) > 1)

    @property
    def unknown(self) -> Bool[Array, ""]:
        """Tell whether it stands for unknown equipment."""
        return self.laboratory < self.first_measured

    @property
    def normalisation(self) -> Normalisation:
        return jax.tree.map(lambda values: values[self.laboratory], self.normalisations)

    def gaussian_at(self, direction: Float[Array, "3"]) -> Gaussian:
        return gaussian_at(self.gaussians, self.laboratory, direction)


@full_products()
def denoise(
    prior: Prior, noisy: Features, sigma: Float[Array, ""], direction: Float[Array, "3"]
) -> Features:
    """Give the expected clean features, where `noisy = clean + sigma * white noise`. It is pure.

    Args:
        prior: From `load_prior`.
        noisy: (2, 256) features, in the units of `prior.normalisation`.
        sigma: A scalar in the same units. The shipped prior was trained from 0.01 to 10.
        direction: (3,), a unit vector, or zeros for a direction that is unknown.

    Returns:
        (2, 256) features.
    """
    gaussian = prior.gaussian_at(direction)
    belief = gaussian.given(noisy, jnp.full(noisy.shape, sigma**2))
    return refine(prior, gaussian, belief, noisy, sigma, direction).features


def score(
    prior: Prior, noisy: Features, sigma: Float[Array, ""], direction: Float[Array, "3"]
) -> Features:
    """Give the gradient of log p(noisy), by Tweedie's formula: (denoised - noisy) / sigma².

    Args:
        prior: From `load_prior`.
        noisy: (2, 256) features, in the units of `prior.normalisation`.
        sigma: The deviation of their white noise: a scalar in the same units.
        direction: (3,), a unit vector, or zeros for a direction that is unknown.

    Returns:
        (2, 256).
    """
    return (denoise(prior, noisy, sigma, direction) - noisy) / sigma**2


def denoiser_at(prior: Prior, direction: Float[Array, "3"]) -> Denoise:
    """Give `denoise` for one direction, with what depends on it alone computed once."""
    gaussian = prior.gaussian_at(direction)
    axes = gaussian.axes()

    def denoiser(noisy: Features, sigma: Float[Array, ""]) -> Features:
        return refine(prior, gaussian, axes.given(noisy, sigma), noisy, sigma, direction).features

    return denoiser


def refine(
    prior: Prior,
    gaussian: Gaussian,
    belief: Belief,
    noisy: Features,
    sigma: Float[Array, ""],
    direction: Float[Array, "3"],
) -> Denoised:
    """Give the network's answer, from what `gaussian` believes given `noisy`.

    If the network `takes_any_noise`, it goes by the belief alone, which may rest on other evidence.
    """
    from hrtf_jax.prior.modules import assembled  # Flax is slow to import, and only traces.
    from hrtf_jax.prior.network import UNet

    def network(channels: Array, level: Array) -> Array:
        module = assembled(prior.architecture or UNet, prior.settings, prior.parameters)
        return module(channels.T, direction, level).T

    if prior.settings.takes_any_noise:
        return under_any_noise(network, gaussian, belief, prior.normalisation.scale[:BINS])
    if prior.settings.gaussian_residual:
        return under_white_noise(network, gaussian, belief, sigma)
    return plain(network, noisy, sigma)


@full_products()
def sample_prior(prior: Prior, key: Array, direction: Float[Array, "3"]) -> Features:
    """Draw once from the prior."""
    sigmas = noise_levels(64, 10.0, 0.01, 7.0)
    start = sigmas[0] * jax.random.normal(key, (2, 2 * BINS))
    return probability_flow(denoiser_at(prior, direction), start, sigmas)
