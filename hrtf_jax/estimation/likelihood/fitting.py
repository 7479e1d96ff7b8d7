"""This fits psi by its marginal likelihood, with the HRTF and reflections integrated out."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hrtf_jax.dsp.conventions import BINS
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.dsp.linalg import cholesky, solve_lower
from hrtf_jax.estimation.likelihood.model import Model, Psi
from hrtf_jax.estimation.likelihood.observation import WINDOW
from hrtf_jax.estimation.likelihood.triangles import inverse
from hrtf_jax.prior.denoiser import Prior

_DELAYS = np.arange(WINDOW)
_GAIN_BINS = np.arange(1, 25)  # Up to 4 kHz, above which listeners differ too much.
# The rest were tuned on the validation listeners. First, the variances that the fit starts from.
_START_REFLECTIONS = 2.5e-4 * (0.03 + ramp(_DELAYS, 10, 60))
_START_TOP, _START_NOVELTY = 1e-3, 5e-3
# Adam moves everything by about its rate, so each parameter has its own natural step.
_STEPS = {
    "onset": 0.15,
    "log_gain": 0.06,
    "log_reflections": 1.0,
    "log_ear_reflections": 0.5,
    "log_error": 0.15,
    "log_top": 1.2,
    "log_novelty": 1.0,
    "log_spread": 0.3,
}
# So short a memory keeps a fading gradient moving. Tuned on the training listeners too.
_ADAM_BETAS = (0.5, 0.5)
# Each pair is for an open room and a cluttered one. A reflection costs so many nats per e-fold of
# its variance beyond the free one: at any delay, and more while the ear itself still rings.
_RARITY, _EARLY_RARITY, _FREE_REFLECTION = (4.5, 0.4), (6.0, 1.4), (2e-4, 5.5e-3)
_EARLY, _SOON = ramp(_DELAYS, 38, 8), ramp(_DELAYS, 110, 60)
# In any room, the pinna's own reflections look like these. Unknown equipment draws them out.
_PINNA_RARITY, _UNKNOWN_PINNA_RARITY = 5 * ramp(_DELAYS, 20, 10), 10 * ramp(_DELAYS, 32, 16)
# A room is half cluttered if its reflections at these delays have this power in both ears.
_CLUTTER_DELAYS, _HALF_CLUTTERED = ramp(_DELAYS, 8, 17) * _SOON, 0.015
_SEARCHING_SHARE = 0.4  # Of the steps, in which any room counts as cluttered.
_EAR_LIKENESS = 0.085  # The cost of one ear's own reflections, per squared e-fold.
# A surface sends sound to both ears, though at other delays. What rings on in one ear alone is
# that ear's own. This is the cost per squared e-fold between the ears' early powers, over a floor.
_ONE_SIDED, _ONE_SIDED_FLOOR = 10.0, 0.05
_ERROR_DEVIATION = 0.15  # Of the logarithm of the error's level.
_LOG_MAGNITUDE_FLOOR = 6e-4  # The variance that no bin's log-magnitude is known better than.


def fit_psi(model: Model, iterations: int, learning_rate: float) -> Psi:
    import optax  # Slow to import, and of no use to a run that finds its program in the cache.

    start = Psi(
        onset=model.direct.onset,
        log_gain=jnp.float32(0),
        log_reflections=jnp.log(_START_REFLECTIONS),
        log_ear_reflections=jnp.zeros((2, WINDOW)),
        log_error=jnp.float32(0),
        log_top=jnp.log(jnp.float32(_START_TOP)),
        log_novelty=jnp.log(jnp.full(2, _START_NOVELTY, jnp.float32)),
        log_spread=jnp.zeros(2),
    )
    steps = Psi(**{name: jnp.float32(step) for name, step in _STEPS.items()})
    # The rate falls to nothing over the last two fifths.
    rate = optax.linear_schedule(learning_rate, 0.0, iterations * 2 // 5 + 1, iterations * 3 // 5)
    optimiser = optax.adam(rate, *_ADAM_BETAS)

    def iterate(state: tuple[Psi, optax.OptState], searching: Array) -> tuple[tuple, None]:
        psi, moments = state
        clutter = jnp.maximum(clutter_of(psi, model), searching)
        updates, moments = optimiser.update(jax.grad(_surrogate)(psi, model, clutter), moments)
        return (optax.apply_updates(psi, jax.tree.map(jnp.multiply, updates, steps)), moments), None

    searching = jnp.arange(iterations) < _SEARCHING_SHARE * iterations
    return jax.lax.scan(iterate, (start, optimiser.init(start)), searching)[0][0]


def clutter_of(psi: Psi, model: Model) -> Float[Array, ""]:
    """Rate the room from 0, for an open one, to 1, for one with furniture close to the head.

    One strong and early reflection makes others likely. Without any, what is unusual early in the
    response is more likely the listener's own.
    """
    power = jnp.min(model.reflection_variance(psi) @ _CLUTTER_DELAYS)
    return power / (power + _HALF_CLUTTERED)


def _surrogate(psi: Psi, model: Model, clutter: Float[Array, ""]) -> Float[Array, ""]:
    """Give a value with the gradient of -log p(taps, psi), that differentiates no factorisation.

    With residual r, covariance C and a = C⁻¹ r, the differential of the negative log-likelihood
    is tr((C⁻¹ - a aᵀ) dC) / 2 + aᵀ dr, plus that of the gain's Jacobian.
    """
    upper, residual = model.covariance(psi), model.taps(psi) - model.direct.template.mean
    precision = inverse(jax.lax.stop_gradient(upper))
    pull = jnp.matvec(precision, jax.lax.stop_gradient(residual))
    counted = (jnp.tri(WINDOW).T - jnp.eye(WINDOW) / 2)[None]
    slope = (precision - pull[:, :, None] * pull[:, None]) * counted
    fit = jnp.sum(slope * upper) + jnp.sum(pull * residual) + residual.size * psi.log_gain
    return fit + _penalty(psi, model, clutter)


def _penalty(psi: Psi, model: Model, clutter: Float[Array, ""]) -> Float[Array, ""]:
    """Give -log p(psi): reflections are few, rarely early, alike in both ears; novelty is rare."""
    rarity, early, free = (
        in_the_open ** (1 - clutter) * cluttered**clutter
        for in_the_open, cluttered in (_RARITY, _EARLY_RARITY, _FREE_REFLECTION)
    )
    rarity += early * _EARLY + jnp.where(model.unknown, _UNKNOWN_PINNA_RARITY, _PINNA_RARITY)
    left, right = jnp.log(model.reflection_variance(psi) @ _SOON + _ONE_SIDED_FLOOR)
    return (
        jnp.sum(rarity[None] * jnp.log1p(model.reflection_variance(psi) / free))
        + _EAR_LIKENESS * jnp.sum(psi.log_ear_reflections**2)
        + _ONE_SIDED * (left - right) ** 2
        + 0.5 * (psi.log_error / _ERROR_DEVIATION) ** 2
        + psi.log_top
        + psi.log_novelty.sum()
    )


def refine_gain(psi: Psi, model: Model, prior: Prior) -> tuple[Psi, Float[Array, ""]]:
    """Set the gain from magnitudes alone, and give the variance of its logarithm.

    Only the prior tells the gain from the HRTF's own level. Its log-magnitudes are far closer to
    Gaussian than its complex values, so their generalised least-squares offset is the better guide.
    Under unknown equipment that offset is mostly colour, and would only move the taps away from
    what psi was fitted to. The gain then stays, and `level_offset` sets the estimate's level.
    """
    gaussian, expected = model.direct.gaussian, model.direct.template
    normalisation = prior.normalisation
    rows = np.append(_GAIN_BINS, BINS + _GAIN_BINS)
    scale = normalisation.scale[rows]
    root = gaussian.root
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
    noise = variance / jnp.abs(estimate) ** 2 + _LOG_MAGNITUDE_FLOOR
    covariance = log_root @ log_root.mT + jax.vmap(jnp.diag)(noise)
    whitener = solve_lower(cholesky(covariance), jax.vmap(jnp.diag)(jnp.ones_like(noise)))
    weight = (whitener.mT @ whitener).sum(-1)
    offset = jnp.sum(weight * jnp.log(jnp.abs(estimate / mean))) / weight.sum()
    return psi._replace(log_gain=psi.log_gain + offset * ~prior.unknown), 1 / weight.sum()
