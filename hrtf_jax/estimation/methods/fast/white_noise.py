"""This is the posterior under a network of white noise only: the paper's, or of version 1.

Such a network is lost among features as wide as the novelty makes them. So it draws the listener
with the novelty integrated out, and the novelty is drawn afterwards.
"""

import jax
from jaxtyping import Array, Float

from hrtf_jax.estimation.likelihood.model import Model, Psi
from hrtf_jax.estimation.likelihood.triangles import inverse, lower_root
from hrtf_jax.estimation.methods.fast.posterior import (
    Likelihood,
    Posterior,
    diffuse,
    gaussian_posterior,
    guided_denoiser,
    paired_noise,
    summary_of,
)
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.prior.denoiser import Prior


def posterior_by_diffusion(
    key: Array,
    prior: Prior,
    direction: Float[Array, "3"],
    model: Model,
    psi: Psi,
    settings: FastSettings,
) -> Posterior:
    expected, room = model.direct.template, model.room_covariance(psi)
    taps, precision = model.taps(psi), inverse(room + model.novelty_covariance(psi))
    likelihood = Likelihood.of_taps(taps, expected, precision)
    gaussian = model.narrowed(psi)
    posterior = gaussian_posterior(gaussian, likelihood).axes()
    known_key, novel_key, room_key = jax.random.split(key, 3)
    guided = guided_denoiser(prior, direction, gaussian, likelihood, posterior)
    known = diffuse(known_key, posterior, guided, settings).transpose(1, 2, 0)

    def noise(key: Array, root: Array) -> Array:
        return root @ paired_noise(key, (settings.samples, 2, root.shape[-1])).transpose(1, 2, 0)

    # Matheron's rule: a draw from the novelty's prior, moved by what it fails to explain.
    root = model.novelty_root(psi)
    guess = known + noise(novel_key, root)
    drawn = expected.offset[:, :, None] + expected.basis @ guess + noise(room_key, lower_root(room))
    pull = expected.basis.mT @ (precision @ (taps[:, :, None] - drawn))
    samples = (guess + root @ (root.mT @ pull)).transpose(2, 0, 1)
    return summary_of(samples, samples if settings.keep_samples else None)
