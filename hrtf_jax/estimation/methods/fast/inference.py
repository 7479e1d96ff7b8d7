"""Early taps and a direction to posterior samples of the HRTF, and their summary."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from hrtf_jax.estimation.likelihood.direct_sound import find_direct_sound
from hrtf_jax.estimation.likelihood.echo import find_echo
from hrtf_jax.estimation.likelihood.fitting import fit_psi, refine_gain
from hrtf_jax.estimation.likelihood.levels import DB_PER_NEPER, levels_of
from hrtf_jax.estimation.likelihood.model import Model, Psi, build_model, inverse, lower_root
from hrtf_jax.estimation.likelihood.observation import Context
from hrtf_jax.estimation.likelihood.plausibility import plausibility
from hrtf_jax.estimation.methods.contract import Fit
from hrtf_jax.estimation.methods.fast.posterior import (
    Likelihood,
    Samples,
    paired_noise,
    sample_posterior,
)
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.estimation.response.early import Early, smooth_bins
from hrtf_jax.prior.denoiser import Denoiser, Prior, denoiser_at

# Set on the validation listeners.
_CALIBRATION = 1.7  # Psi is a point estimate, so the samples' variance is too small by this factor.
_VARIANCE_SMOOTHING = 1.0  # Bins.
_HIDDEN_LOSS_SHARE = 0.5  # The deviation of a roll-off that noise hides, over its bound.


def infer_hrtf(
    prior: Prior, key: Array, context: Context, early: Early, settings: FastSettings
) -> Fit:
    """All of a fit but what it says of the room."""
    direct = find_direct_sound(prior, early, context)
    model = build_model(prior, direct, context, settings.reflection_gap)
    psi = fit_psi(model, settings.fit_iterations, settings.learning_rate)
    psi, gain_variance = refine_gain(psi, model, prior.normalisation)
    denoiser = denoiser_at(prior, context.direction) if settings.prior == "score" else None
    samples = prior.normalisation.to_hrtf(_sample(key, model, psi, denoiser, settings))
    hrtf, roll_off = _central(samples), direct.roll_off.removed[None]
    levels = levels_of(hrtf, direct.gaussian, prior.normalisation)
    echo = find_echo(levels)
    doubt_db = jnp.hypot(_HIDDEN_LOSS_SHARE * direct.roll_off.hidden_db, DB_PER_NEPER * echo.doubt)
    return Fit(
        hrtf=hrtf * roll_off,
        onset=psi.onset,
        gain=direct.polarity * direct.observation.scale * jnp.exp(psi.log_gain),
        direct=direct.measured,
        snr=direct.snr,
        echo=echo,
        plausibility=plausibility(levels),
        uncertainty_db=jnp.hypot(_uncertainty_db(samples, gain_variance), doubt_db[None]),
        samples=samples * roll_off[None] if settings.keep_samples else None,
    )


def _sample(
    key: Array, model: Model, psi: Psi, denoiser: Denoiser | None, settings: FastSettings
) -> Samples:
    """Draw the prior's part of the HRTF with the novelty integrated out, then the novelty."""
    gaussian, expected = model.direct.gaussian, model.direct.template
    root = jnp.concatenate(
        jnp.exp(psi.log_novelty / 2)[:, None, None, None] * model.novelty_roots, -1
    )
    room = model.room_covariance(psi)
    precision = inverse(room + model.novelty_covariance(psi))
    taps, weighted = model.taps(psi) - expected.offset, expected.basis.mT @ precision
    likelihood = Likelihood(weighted @ expected.basis, jnp.matvec(weighted, taps))
    known_key, novel_key, room_key = jax.random.split(key, 3)
    narrowed = jnp.exp(jnp.minimum(psi.log_spread, 0))[:, None]
    gaussian = gaussian._replace(eigenvalues=gaussian.eigenvalues * narrowed)
    known = sample_posterior(known_key, likelihood, gaussian, denoiser, settings).transpose(1, 2, 0)

    def draw(key: Array, root: Array) -> Array:
        return root @ paired_noise(key, (settings.samples, 2, root.shape[-1])).transpose(1, 2, 0)

    # Matheron's rule: a draw from the novelty's prior, moved by what it fails to explain.
    guess = known + draw(novel_key, root)
    unexplained = taps[:, :, None] - expected.basis @ guess - draw(room_key, lower_root(room))
    return (guess + root @ (root.mT @ (weighted @ unexplained))).transpose(2, 0, 1)


def _central(samples: Complex[Array, "samples 2 bins"]) -> Complex[Array, "2 bins"]:
    """The posterior mean, taken in phase and log-magnitude.

    The complex mean would shrink to nothing wherever the phase is unknown.
    """
    mean = samples.mean(0)
    magnitude = jnp.exp(jnp.log(jnp.abs(samples) + 1e-12).mean(0))
    return mean * magnitude / (jnp.abs(mean) + 1e-12)


def _uncertainty_db(
    samples: Complex[Array, "samples 2 bins"], gain_variance: Float[Array, ""]
) -> Float[Array, "2 bins"]:
    """The standard deviation of the magnitude, from the samples' spread and the gain's."""
    variance = jnp.log(jnp.abs(samples) + 1e-12).var(0, ddof=1)
    variance = (variance + smooth_bins(variance, _VARIANCE_SMOOTHING)) / 2
    return DB_PER_NEPER * jnp.sqrt(_CALIBRATION * (variance + gain_variance))
