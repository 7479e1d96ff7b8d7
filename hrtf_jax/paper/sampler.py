"""The sampler of the paper's figure 1 alternates steps on ψ with steps of reverse diffusion."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from hrtf_jax.dsp.precision import full_products
from hrtf_jax.paper.settings import SamplerSettings
from hrtf_jax.prior.diffusion import Denoise, noise_levels
from hrtf_jax.prior.gaussian import Features

Optimiser: TypeAlias = optax.GradientTransformation


class Problem(NamedTuple):
    """This is equation (4) as the sampler sees it: a cost of a and ψ, and a prior on a.

    Attributes:
        denoiser: A function from `(noisy, sigma)` to the expected clean features, of the same
            shape.
        cost: A function from `(denoised, psi, sigma)` to a scalar. Psi is any pytree of the cost's
            own parameters.
        project: Brings psi within its bounds after each step of the optimiser.
    """

    denoiser: Denoise
    cost: Callable[[Features, Any, Array], Float[Array, ""]]
    project: Callable[[Any], Any] = lambda psi: psi


class Trace(NamedTuple):
    """A trace holds what the sampler had at each step, along the first axis. It is a pytree.

    Attributes:
        sigma: (steps,), the noise level σ.
        cost: (steps,), the cost C once ψ was fitted.
        estimate: The denoised estimate â_0: HRTFs of shape (steps, 2, 128) from `Paper`, and
            features from `run_sampler`.
        psi: The room's parameters ψ.
    """

    sigma: Float[Array, "steps"]
    cost: Float[Array, "steps"]
    estimate: Array
    psi: Any


class SamplerState(NamedTuple):
    noisy: Features
    psi: Any
    adam: optax.OptState  # The optimiser's state, which is carried across diffusion steps.


class SamplerInfo(NamedTuple):
    denoised: Features
    cost: Float[Array, ""]


def run_sampler(
    key: Array,
    shape: tuple[int, ...],
    psi: Any,
    problem: Problem,
    settings: SamplerSettings,
    optimiser: Optimiser | None = None,
    trace: bool = False,
) -> tuple[Features, Any, Trace | None]:
    """Run the whole loop of figure 1, from a_N and ψ_N to a_0 and ψ_0.

    Args:
        key: A random key.
        shape: The shape of the features, which is (2, 256) for our prior.
        psi: The first values of the cost's own parameters, as any pytree.
        problem: The denoiser and the cost. Static.
        settings: The sampler's schedule. Static.
        optimiser: Any of optax's, in place of Adam. Static.
        trace: Whether to keep every step. Static.

    Returns:
        The last denoised features, the last psi, and the `Trace` or None.
    """
    steps = settings.diffusion_steps
    sigmas = noise_levels(steps, settings.sigma_max, settings.sigma_min, settings.rho)
    keys = jax.random.split(key, steps + 1)

    def step(carry: tuple[SamplerState, Features], inputs: tuple) -> tuple[tuple, Trace | None]:
        key, sigma, next_sigma = inputs
        state, info = sampler_step(key, carry[0], sigma, next_sigma, problem, settings, optimiser)
        kept = Trace(sigma, info.cost, info.denoised, state.psi) if trace else None
        return (state, info.denoised), kept

    start = sampler_init(keys[0], shape, psi, settings, optimiser)
    (end, denoised), kept = jax.lax.scan(
        step, (start, start.noisy), (keys[1:], sigmas[:-1], sigmas[1:])
    )
    return denoised, end.psi, kept


def sampler_init(
    key: Array,
    shape: tuple[int, ...],
    psi: Any,
    settings: SamplerSettings,
    optimiser: Optimiser | None = None,
) -> SamplerState:
    """Draw the initial condition of equation (1), which is a ~ N(0, σ(T_max)² I).

    Args:
        key: A random key for that noise.
        shape: The shape of the features, which is (2, 256) for our prior.
        psi: The first values of the cost's own parameters, as any pytree.
        settings: The sampler's schedule. Static.
        optimiser: Any of optax's, in place of Adam. Static.

    Returns:
        A named tuple of the `noisy` features, `psi`, and the optimiser's state as `adam`.
    """
    noisy = settings.sigma_max * jax.random.normal(key, shape)
    return SamplerState(noisy, psi, (optimiser or _adam(settings)).init(psi))


@full_products()
def sampler_step(
    key: Array,
    state: SamplerState,
    sigma: Float[Array, ""],
    next_sigma: Float[Array, ""],
    problem: Problem,
    settings: SamplerSettings,
    optimiser: Optimiser | None = None,
) -> tuple[SamplerState, SamplerInfo]:
    """Go from a_n and ψ_n to a_n-1 and ψ_n-1, as the dashed box of figure 1 does.

    It adds a little noise, denoises by (6), fits ψ to that â_0, and takes one Euler step along

        d a_τ / d τ = (a_τ - â_0) / τ + τ ζ(τ) ∇C,    with τ ζ(τ) = guidance / ‖∇C‖.          (9)

    Those two terms are the prior's score and the likelihood's (8), which Bayes' rule (5) adds.

    Args:
        key: A random key for that noise.
        state: From `sampler_init`, or from the step before.
        sigma: The noise level of that state, in the features' units.
        next_sigma: The level to step to.
        problem: The denoiser and the cost. Static.
        settings: The sampler's schedule. Static.
        optimiser: The one that `sampler_init` was given. Static.

    Returns:
        The next state, and a named tuple of the `denoised` features and their `cost`.
    """
    tau = sigma * (1 + min(settings.churn / settings.diffusion_steps, 2**0.5 - 1))
    fresh = jnp.sqrt(jnp.maximum(tau**2 - sigma**2, 0))
    noisy = state.noisy + fresh * jax.random.normal(key, state.noisy.shape)
    denoised, pull_back = jax.vjp(lambda features: problem.denoiser(features, tau), noisy)  # (6)
    psi, adam = _fit_psi(
        lambda psi: problem.cost(denoised, psi, tau), state, problem, settings, optimiser
    )
    cost, slope = jax.value_and_grad(problem.cost)(denoised, psi, tau)
    (gradient,) = pull_back(slope)  # (8), through the denoiser.
    # The small term prevents 0 / 0 on digital silence.
    weight = 1 / (jnp.linalg.norm(gradient) + 1e-12) if settings.normalise_guidance else tau
    drift = (noisy - denoised) / tau + settings.guidance * weight * gradient  # (9)
    noisy += (next_sigma - tau) * drift
    return SamplerState(noisy, psi, adam), SamplerInfo(denoised, cost)


def _fit_psi(
    cost: Callable[[Any], Float[Array, ""]],
    state: SamplerState,
    problem: Problem,
    settings: SamplerSettings,
    optimiser: Optimiser | None,
) -> tuple[Any, optax.OptState]:
    """Take the N_its steps on ψ that figure 1 calls "BRIR Optimization"."""
    update = optax.with_extra_args_support(optimiser or _adam(settings)).update

    def improve(carry: tuple[Any, optax.OptState], _: None) -> tuple[tuple, None]:
        psi, moments = carry
        value, grad = jax.value_and_grad(cost)(psi)
        # A line search, as in L-BFGS, needs the last three.
        updates, moments = update(grad, moments, psi, value=value, grad=grad, value_fn=cost)
        return (problem.project(optax.apply_updates(psi, updates)), moments), None

    return jax.lax.scan(improve, (state.psi, state.adam), length=settings.adam_iterations)[0]


def _adam(settings: SamplerSettings) -> Optimiser:
    return optax.adam(settings.learning_rate, *settings.adam_betas)
