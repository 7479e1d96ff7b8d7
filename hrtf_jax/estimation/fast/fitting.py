"""Psi by maximum marginal likelihood, with the HRTF and the reflections integrated out."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from hrtf_jax.dsp.conventions import BINS
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.dsp.linalg import cholesky, solve_lower
from hrtf_jax.estimation.early import WINDOW
from hrtf_jax.estimation.fast.model import Model, Psi, inverse
from hrtf_jax.estimation.fast.settings import FastSettings
from hrtf_jax.prior.features import Normalisation

_DELAYS = np.arange(WINDOW)
_GAIN_BINS = np.arange(1, 25)  # Up to 4 kHz, above which listeners differ too much.


def fit_psi(model: Model, settings: FastSettings) -> Psi:
    start = Psi(
        onset=model.direct.onset,
        log_gain=jnp.float32(0),
        log_reflections=jnp.log(5e-4 * (0.03 + ramp(_DELAYS, 10, 60))),
        log_ear_reflections=jnp.zeros((2, WINDOW)),
        log_error=jnp.float32(0),
        log_top=jnp.log(jnp.float32(1e-3)),
        log_novelty=jnp.log(jnp.full(2, 5e-3, jnp.float32)),
        log_spread=jnp.zeros(2),
    )
    # Adam moves everything by about its rate, so each parameter has its own natural step.
    steps = Psi(*map(jnp.float32, (0.15, 0.06, 1.0, 0.5, 0.15, 1.2, 1.0, 0.3)))
    count = settings.fit_iterations
    rate = optax.linear_schedule(settings.learning_rate, 0.0, count * 2 // 5 + 1, count * 3 // 5)
    optimiser = optax.adam(rate, b1=0.5, b2=0.7)

    def iterate(state: tuple[Psi, optax.OptState], _: None) -> tuple[tuple, None]:
        psi, moments = state
        updates, moments = optimiser.update(jax.grad(_surrogate)(psi, model), moments)
        return (optax.apply_updates(psi, jax.tree.map(jnp.multiply, updates, steps)), moments), None

    return jax.lax.scan(iterate, (start, optimiser.init(start)), length=count)[0][0]


def _surrogate(psi: Psi, model: Model) -> Float[Array, ""]:
    """Has the gradient of -log p(taps, psi), without differentiating through a factorisation.

    With residual r, covariance C and a = C⁻¹ r, the differential of the negative log-likelihood
    is tr((C⁻¹ - a aᵀ) dC) / 2 + aᵀ dr, plus that of the gain's Jacobian.
    """
    upper, residual = model.covariance(psi), model.taps(psi) - model.direct.template.mean
    precision = inverse(jax.lax.stop_gradient(upper))
    pull = jnp.matvec(precision, jax.lax.stop_gradient(residual))
    counted = (np.triu(np.ones((WINDOW, WINDOW))) - np.eye(WINDOW) / 2)[None]
    slope = (precision - pull[:, :, None] * pull[:, None]) * counted
    fit = jnp.sum(slope * upper) + jnp.sum(pull * residual) + residual.size * psi.log_gain
    return fit + _penalty(psi, model)


def _penalty(psi: Psi, model: Model) -> Float[Array, ""]:
    """-log p(psi): reflections are few, rarely early and alike in both ears; novelty is rare."""
    rarity = 2 + 5 * ramp(_DELAYS, 48, 8)
    return (
        jnp.sum(rarity[None] * jnp.log1p(model.reflection_variance(psi) / 1e-3))
        + 0.05 * jnp.sum(psi.log_ear_reflections**2)
        + 0.5 * (psi.log_error / 0.15) ** 2
        + psi.log_top
        + psi.log_novelty.sum()
    )


def refine_gain(
    psi: Psi, model: Model, normalisation: Normalisation
) -> tuple[Psi, Float[Array, ""]]:
    """Set the gain from magnitudes alone, and give the variance of its logarithm.

    Only the prior tells the gain from the HRTF's own level. Its log-magnitudes are far closer to
    Gaussian than its complex values, so their generalised least-squares offset is the better guide.
    """
    gaussian, expected = model.direct.gaussian, model.direct.template
    rows = np.append(_GAIN_BINS, BINS + _GAIN_BINS)
    scale = normalisation.scale[rows]
    root = (gaussian.eigenvectors * jnp.sqrt(gaussian.eigenvalues)[:, :, None]).mT
    roots = [root * jnp.exp(psi.log_spread / 2)[:, None, None]]
    roots += [
        jnp.exp(weight / 2) * one
        for weight, one in zip(psi.log_novelty, model.novelty_roots, strict=True)
    ]
    # The posterior of the low bins under the Gaussian prior.
    whole = jnp.concatenate(roots, -1)
    with_all = whole[:, rows] @ whole.mT
    with_taps = with_all @ expected.basis.mT
    weights = with_taps @ inverse(model.covariance(psi))
    shift = jnp.matvec(weights, model.taps(psi) - expected.mean) * scale[None]
    variance = jnp.diagonal(with_all[:, :, rows], axis1=1, axis2=2) - jnp.sum(
        weights * with_taps, -1
    )
    variance = (jnp.maximum(variance, 0) * scale[None] ** 2).reshape(2, 2, -1).mean(1)
    mean = normalisation.to_hrtf(gaussian.mean)[:, _GAIN_BINS]
    estimate = mean + jax.lax.complex(*jnp.split(shift, 2, -1))
    # The prior of their log-magnitudes, linearised about its mean.
    real, imaginary = jnp.split(root[:, rows] * scale[None, :, None], 2, 1)
    log_root = (jax.lax.complex(real, imaginary) / mean[:, :, None]).real
    noise = variance / jnp.abs(estimate) ** 2 + 6e-4
    covariance = log_root @ log_root.mT + jax.vmap(jnp.diag)(noise)
    whitener = solve_lower(cholesky(covariance), jax.vmap(jnp.diag)(jnp.ones_like(noise)))
    weight = (whitener.mT @ whitener).sum(-1)
    offset = jnp.sum(weight * jnp.log(jnp.abs(estimate / mean))) / weight.sum()
    return psi._replace(log_gain=psi.log_gain + offset), 1 / weight.sum()
