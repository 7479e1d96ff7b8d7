"""This gives the features under a Gaussian likelihood, which enters the denoiser in closed form."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hrtf_jax.dsp.directions import MIRROR
from hrtf_jax.dsp.linalg import cholesky, solve_lower
from hrtf_jax.estimation.likelihood.direct_sound import Template
from hrtf_jax.estimation.likelihood.model import Covariance
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.prior.denoiser import Prior, refine
from hrtf_jax.prior.diffusion import Denoise, noise_levels, probability_flow
from hrtf_jax.prior.gaussian import LEAST_VARIANCE, Axes, Belief, Features, Gaussian
from hrtf_jax.prior.preconditioning import LogMagnitude, PerBin, log_magnitudes

Samples = Float[Array, "samples 2 features"]

_DRAWS = 128  # Of the Gaussian. They cost little, and fewer would leave their scatter.
# Tuned on the validation listeners of the four databases.
_PULL_SHARE = 0.5  # Reflections tie the errors of bins together, which training did not.
_DRAWN_CALIBRATION = 1.6  # Psi is a point estimate, so the variance of draws is too small by this.


class Posterior(NamedTuple):
    mean: Features
    log_magnitude: PerBin  # Its centre.
    variance: PerBin  # Of the log-magnitude.
    samples: Samples | None  # If they are to be kept.


class Likelihood(NamedTuple):
    """This pytree says that log p(data | x) = information @ x - x @ precision @ x / 2 + constant.

    Attributes:
        precision: (2, 256, 256). It is singular, since no recording shows all of an HRTF.
        information: (2, 256).
    """

    precision: Float[Array, "2 features features"]
    information: Float[Array, "2 features"]

    @classmethod
    def of_taps(
        cls, taps: Float[Array, "2 window"], expected: Template, precision: Covariance
    ) -> "Likelihood":
        """`precision` is that of all in the taps that does not come from the features."""
        weighted = expected.basis.mT @ precision
        return cls(weighted @ expected.basis, jnp.matvec(weighted, taps - expected.offset))

    def pull(self, features: Features) -> Features:
        """Give the gradient of the log-likelihood at these (2, 256) values."""
        return self.information - jnp.matvec(self.precision, features)


def posterior_of(
    key: Array,
    prior: Prior,
    direction: Float[Array, "3"],
    gaussian: Gaussian,
    likelihood: Likelihood,
    settings: FastSettings,
) -> Posterior:
    """Give the posterior under the Gaussian, or under a network that takes any noise.

    `gaussian` is the prior's own, widened for a listener who is unlike the training set.
    """
    posterior, samples = gaussian_posterior(gaussian, likelihood), None
    if settings.prior == "gaussian":
        axes = posterior.axes()
        samples = draw(key, axes, settings.samples) if settings.keep_samples else None
        return summary_of(draw(key, axes, _DRAWS), samples)
    mean, level = _in_one_pass(prior, direction, gaussian, likelihood, posterior)
    if settings.keep_samples:
        axes = posterior.axes()
        guided = guided_denoiser(prior, direction, gaussian, likelihood, axes)
        samples = diffuse(key, axes, guided, settings)
    return Posterior(mean, level.median, 2 * level.error**2, samples)


def gaussian_posterior(gaussian: Gaussian, likelihood: Likelihood) -> Gaussian:
    """Its covariance is R (I + RᵀJR)⁻¹ Rᵀ, for the prior's root R and the precision J."""
    root = gaussian.root
    inner = root.mT @ likelihood.precision @ root
    # Raising the diagonal keeps float32 rounding from making the factor NaN.
    raised = inner + (1 + 1e-5 * inner) * jnp.eye(root.shape[-1])[None]
    root = solve_lower(cholesky(raised), root.mT).mT
    shift = jnp.matvec(root, jnp.matvec(root.mT, likelihood.pull(gaussian.mean)))
    return Gaussian(gaussian.mean + shift, root)


def guided_denoiser(
    prior: Prior,
    direction: Float[Array, "3"],
    gaussian: Gaussian,
    likelihood: Likelihood,
    posterior: Axes,
) -> Denoise:
    """Give the network's denoiser, given the likelihood that made `posterior` too.

    A network that takes any noise is handed the Gaussian's belief from both. Another's departure d
    from its Gaussian is added to that belief as d - P J d, with P the belief's covariance.
    """
    if prior.settings.takes_any_noise:

        def given_both(noisy: Features, sigma: Float[Array, ""]) -> Features:
            belief = posterior.given(noisy, sigma)
            belief = belief._replace(pull=belief.pull + likelihood.pull(belief.mean))
            return refine(prior, gaussian, belief, noisy, sigma, direction).features

        return given_both
    trained = prior.gaussian_at(direction)
    axes = trained.axes()

    def corrected(noisy: Features, sigma: Float[Array, ""]) -> Features:
        belief = axes.given(noisy, sigma)
        change = refine(prior, trained, belief, noisy, sigma, direction).features - belief.mean
        along = jnp.matvec(posterior.vectors.mT, jnp.matvec(likelihood.precision, change))
        overruled = jnp.matvec(posterior.vectors, along / (1 / posterior.values + sigma**-2))
        return posterior.given(noisy, sigma).mean + change - overruled

    return corrected


def paired_noise(key: Array, shape: tuple[int, ...]) -> Array:
    """Draw normal values in opposite pairs, which cancel in the mean of a linear map."""
    half = jax.random.normal(key, (shape[0] // 2, *shape[1:]))
    return jnp.concatenate([half, -half])


def draw(key: Array, gaussian: Axes, count: int) -> Samples:
    white = paired_noise(key, (count, *gaussian.mean.shape)) * jnp.sqrt(gaussian.values)[None]
    return gaussian.mean[None] + jnp.einsum("eij,sej->sei", gaussian.vectors, white)


def diffuse(key: Array, posterior: Axes, guided: Denoise, settings: FastSettings) -> Samples:
    """Draw under the prior that `guided` stands for, by reverse diffusion."""
    sigmas = noise_levels(
        settings.diffusion_steps, settings.sigma_max, settings.sigma_min, settings.rho
    )
    # At the first noise level the two priors are alike, so the Gaussian's draws are the start.
    start_key, noise_key = jax.random.split(key)
    start = draw(start_key, posterior, settings.samples)
    noisy = start + sigmas[0] * paired_noise(noise_key, start.shape)
    return probability_flow(jax.vmap(guided, (0, None)), noisy, sigmas)


def _in_one_pass(
    prior: Prior,
    direction: Float[Array, "3"],
    gaussian: Gaussian,
    likelihood: Likelihood,
    posterior: Gaussian,
) -> tuple[Features, LogMagnitude]:
    """With no diffusion noise the likelihood is all the evidence, so the answer is the posterior's.

    It is averaged with that for the mirrored listener, whose errors partly differ.
    """
    sigma = jnp.float32(jnp.inf)
    variances = jnp.maximum(posterior.variances, LEAST_VARIANCE)
    belief = Belief(posterior.mean, variances, _PULL_SHARE * likelihood.pull(posterior.mean))
    gaussians, beliefs = jax.tree.map(
        lambda ears: jnp.stack([ears, ears[::-1]]), (gaussian, belief)
    )
    both = jax.vmap(refine, (None, 0, 0, None, None, 0))(
        prior, gaussians, beliefs, belief.mean, sigma, jnp.stack([direction, direction * MIRROR])
    )
    return jax.tree.map(
        lambda two: (two[0] + two[1, ::-1]) / 2, (both.features, both.log_magnitude)
    )


def summary_of(draws: Samples, kept: Samples | None) -> Posterior:
    logs = jax.vmap(log_magnitudes)(draws)
    return Posterior(draws.mean(0), logs.mean(0), _DRAWN_CALIBRATION * logs.var(0, ddof=1), kept)
