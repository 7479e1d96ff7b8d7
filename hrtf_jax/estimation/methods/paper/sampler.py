"""The alternating sampler, for any denoiser and any cost with parameters of its own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from hrtf_jax.estimation.methods.paper.settings import SamplerSettings
from hrtf_jax.prior.denoiser import Denoiser, Features, noise_level


class Problem(NamedTuple):
    """What the paper's sampler solves.

    Attributes:
        denoiser: A function from `(noisy, sigma)` to the expected clean features, of the same
            shape.
        cost: A function from `(denoised, psi, sigma)` to a scalar. Psi is any pytree of the cost's
            own parameters.
        project: Brings psi within its bounds after each step of Adam.
    """

    denoiser: Denoiser
    cost: Callable[[Features, Any, Array], Float[Array, ""]]
    project: Callable[[Any], Any] = lambda psi: psi


class SamplerState(NamedTuple):
    noisy: Features
    psi: Any
    adam: optax.OptState  # Carried across diffusion steps.


class SamplerInfo(NamedTuple):
    denoised: Features
    cost: Float[Array, ""]


def sampler_init(
    key: Array, shape: tuple[int, ...], psi: Any, settings: SamplerSettings
) -> SamplerState:
    """Start the paper's sampler from white noise of the deviation `settings.sigma_max`.

    Args:
        key: A random key for that noise.
        shape: The shape of the features, which is (2, 256) for our prior.
        psi: The first values of the cost's own parameters, as any pytree.
        settings: The sampler's schedule. Static.

    Returns:
        A named tuple of the `noisy` features, `psi` and the state of `adam`.
    """
    noisy = settings.sigma_max * jax.random.normal(key, shape)
    return SamplerState(noisy, psi, _adam(settings).init(psi))


def sampler_step(
    key: Array,
    state: SamplerState,
    sigma: Float[Array, ""],
    next_sigma: Float[Array, ""],
    problem: Problem,
    settings: SamplerSettings,
) -> tuple[SamplerState, SamplerInfo]:
    """Add a little noise, fit psi to the denoised estimate, and take one guided Euler step.

    With g the cost's gradient with respect to `noisy`, taken through the denoiser, it follows

        d noisy / d sigma = (noisy - denoised) / sigma + guidance · g / ‖g‖

    Args:
        key: A random key for that noise.
        state: From `sampler_init`, or from the step before.
        sigma: The noise level of that state, in the features' units.
        next_sigma: The level to step to.
        problem: The denoiser and the cost. Static.
        settings: The sampler's schedule. Static.

    Returns:
        The next state, and a named tuple of the `denoised` features and their `cost`.
    """
    raised = sigma * (1 + min(settings.churn / settings.diffusion_steps, 2**0.5 - 1))
    fresh = jnp.sqrt(jnp.maximum(raised**2 - sigma**2, 0))
    noisy = state.noisy + fresh * jax.random.normal(key, state.noisy.shape)
    denoised, pull_back = jax.vjp(lambda features: problem.denoiser(features, raised), noisy)

    def improve(carry: tuple[Any, optax.OptState], _: None) -> tuple[tuple, None]:
        psi, adam = carry
        updates, adam = _adam(settings).update(
            jax.grad(problem.cost, 1)(denoised, psi, raised), adam
        )
        return (problem.project(optax.apply_updates(psi, updates)), adam), None

    (psi, adam), _ = jax.lax.scan(improve, (state.psi, state.adam), length=settings.adam_iterations)
    cost, slope = jax.value_and_grad(problem.cost)(denoised, psi, raised)
    (gradient,) = pull_back(slope)
    # The small term prevents 0 / 0 on digital silence.
    weight = 1 / (jnp.linalg.norm(gradient) + 1e-12) if settings.normalise_guidance else raised
    drift = (noisy - denoised) / raised + settings.guidance * weight * gradient
    return SamplerState(noisy + (next_sigma - raised) * drift, psi, adam), SamplerInfo(
        denoised, cost
    )


def run_sampler(
    key: Array, shape: tuple[int, ...], psi: Any, problem: Problem, settings: SamplerSettings
) -> tuple[Any, SamplerInfo]:
    """The fitted psi, and the last denoised estimate with its cost."""
    progress = jnp.linspace(0, 1, settings.diffusion_steps)
    sigmas = noise_level(progress, settings.sigma_max, settings.sigma_min, settings.rho)
    keys = jax.random.split(key, settings.diffusion_steps + 1)

    def step(state: SamplerState, inputs: tuple) -> tuple[SamplerState, SamplerInfo]:
        key, sigma, next_sigma = inputs
        return sampler_step(key, state, sigma, next_sigma, problem, settings)

    start = sampler_init(keys[0], shape, psi, settings)
    state, infos = jax.lax.scan(step, start, (keys[1:], sigmas, jnp.append(sigmas[1:], 0)))
    return state.psi, SamplerInfo(infos.denoised[-1], infos.cost[-1])


def _adam(settings: SamplerSettings) -> optax.GradientTransformation:
    return optax.adam(settings.learning_rate, *settings.adam_betas)
