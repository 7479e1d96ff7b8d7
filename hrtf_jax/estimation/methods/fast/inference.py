"""This turns early taps and a direction into the posterior of the HRTF, and summarises it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from hrtf_jax.dsp.precision import full_float32
from hrtf_jax.estimation.likelihood.direct_sound import find_direct_sound
from hrtf_jax.estimation.likelihood.fitting import clutter_of, fit_psi, refine_gain
from hrtf_jax.estimation.likelihood.laboratory import recognise
from hrtf_jax.estimation.likelihood.levels import DB_PER_NEPER, level_offset, levels_beside_prior
from hrtf_jax.estimation.likelihood.model import Model, Psi, build_model
from hrtf_jax.estimation.likelihood.observation import Context
from hrtf_jax.estimation.likelihood.surface import nearest_surface
from hrtf_jax.estimation.likelihood.triangles import inverse
from hrtf_jax.estimation.methods.contract import Fit, diagnosed
from hrtf_jax.estimation.methods.fast.posterior import Likelihood, Posterior, posterior_of
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.estimation.methods.fast.white_noise import posterior_by_diffusion
from hrtf_jax.estimation.response.early import Early, smooth_bins
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.features import Normalisation
from hrtf_jax.prior.preconditioning import log_magnitudes

# Set on the validation listeners of the four databases.
_LEVEL_CALIBRATION = 1.4  # The gain takes the two ears for independent, which they are not.
_ROOM_DOUBT = 0.5  # More variance in a cluttered room, which leaves psi itself in doubt.
_SCATTER_DB = 0.3  # The least doubt under a known laboratory, whose rig's echo hides scatter.
_VARIANCE_SMOOTHING = 1.0  # Bins.
_HIDDEN_LOSS_SHARE = 0.5  # The deviation of a roll-off that noise hides, over its bound.


class Fitted(NamedTuple):
    """This pytree from `fit_early` is the model of the early taps, with all but the HRTF settled.

    Attributes:
        laboratory: The index of the prior's laboratory that the equipment is most like.
        model: The taps near the direct sound, and the covariances of their parts.
        psi: The gain, the reflections and the error's level. Its `onset` is (2,), in samples after
            the first arrival, so right less left is the ITD.
        gain_variance: The variance of the gain's natural logarithm.
    """

    laboratory: Int[Array, ""]
    model: Model
    psi: Psi
    gain_variance: Float[Array, ""]

    @property
    def roll_off(self) -> Complex[Array, "bins"]:
        """Give the loudspeaker's loss of treble and its crossover, which were divided out."""
        return self.model.direct.roll_off.removed

    def likelihood(self) -> Likelihood:
        """Give the likelihood of the features of `prior.of_laboratory(self.laboratory)`."""
        precision = inverse(self.model.room_covariance(self.psi))
        return Likelihood.of_taps(self.model.taps(self.psi), self.model.direct.template, precision)


@full_float32()
def fit_early(prior: Prior, context: Context, early: Early, settings: FastSettings) -> Fitted:
    """Fit all that is not the HRTF, by the marginal likelihood of the early taps. A pure function.

    Args:
        prior: From `load_prior`. Only its Gaussians are used.
        context: From `summarise_task`.
        early: From `early_response`.
        settings: Static. Gives Adam's steps and rate, and the gap ahead of the first reflection.

    Returns:
        What `infer_hrtf` and `hrtf_likelihood` take.
    """
    laboratory, model = modelled(prior, context, early, settings)
    psi = fit_psi(model, settings.fit_iterations, settings.learning_rate)
    return settled(prior, laboratory, model, psi)


def modelled(
    prior: Prior, context: Context, early: Early, settings: FastSettings
) -> tuple[Int[Array, ""], Model]:
    """Give the laboratory and the model, which is the part of `fit_early` before its loop."""
    prior = recognise(prior, early, context)
    direct = find_direct_sound(prior, early, context)
    return prior.laboratory, build_model(prior, direct, context, settings.reflection_gap)


def settled(prior: Prior, laboratory: Int[Array, ""], model: Model, psi: Psi) -> Fitted:
    return Fitted(laboratory, model, *refine_gain(psi, model, prior.of_laboratory(laboratory)))


@full_float32()
def hrtf_likelihood(prior: Prior, fitted: Fitted) -> Likelihood:
    """Give the recording's likelihood of the HRTF, to put under a prior of your own. It is pure.

    Args:
        prior: The one that `fit_early` was given. It has set the onsets, the gain and the
            reflections, and has no further say.
        fitted: From `fit_early`.

    Returns:
        A Gaussian likelihood of `x`, of shape (2, 256): each ear's real and then imaginary parts of
        the time-aligned HRTF at `FREQUENCIES_HZ`, at a gain of about 1 in the bass. That HRTF has
        the equipment's colour, less `fitted.roll_off`, and starts at the onsets of `fitted.psi`.
    """
    offset, scale = prior.of_laboratory(fitted.laboratory).normalisation
    precision, information = fitted.likelihood()
    information += jnp.matvec(precision, jnp.stack([offset / scale] * 2))
    return Likelihood(precision / jnp.outer(scale, scale)[None], information / scale[None])


@full_float32()
def infer_hrtf(
    prior: Prior, key: Array, context: Context, fitted: Fitted, settings: FastSettings
) -> Fit:
    """Infer the HRTF's posterior under the score prior, or under its Gaussian. It is pure.

    Args:
        prior: The one that `fit_early` was given.
        key: A random key, for settings that draw.
        context: From `summarise_task`.
        fitted: From `fit_early`.
        settings: The fast method's settings. Static.

    Returns:
        The (2, 128) HRTF with its uncertainty in dB. The fields that describe the room are None.
    """
    laboratory, model, psi, gain_variance = fitted
    prior, direct = prior.of_laboratory(laboratory), model.direct
    posterior = _posterior(key, prior, context.direction, fitted, settings)
    hrtf, variance = _central(posterior, prior.normalisation), posterior.variance
    levels = levels_beside_prior(hrtf, prior, context.direction)
    offset, gain_variance = level_offset(levels, variance, gain_variance, prior.unknown)
    factor = fitted.roll_off[None] * jnp.exp(-offset)
    fit = Fit(hrtf * factor, psi.onset, direct.gain * jnp.exp(psi.log_gain + offset))
    fit = diagnosed(fit, prior, direct, levels, model.reflection_variance(psi))
    hidden_db = _HIDDEN_LOSS_SHARE * direct.roll_off.hidden_db
    doubt_db = jnp.hypot(hidden_db, DB_PER_NEPER * fit.echo.doubt)
    gain_variance *= _LEVEL_CALIBRATION
    variance *= 1 + _ROOM_DOUBT * clutter_of(psi, model)
    variance = jnp.maximum(variance, ~prior.unknown * (_SCATTER_DB / DB_PER_NEPER) ** 2)
    variance = (variance + smooth_bins(variance, _VARIANCE_SMOOTHING)) / 2 + gain_variance
    samples = jax.tree.map(prior.normalisation.to_hrtf, posterior.samples)
    own = jnp.matvec(direct.template.basis, posterior.mean) + direct.template.offset
    room = model.taps(psi) - own
    surface = nearest_surface(prior, context.direction, room, direct.observation.passed)
    return fit._replace(
        echo=fit.echo._replace(surface=surface),
        uncertainty_db=jnp.hypot(DB_PER_NEPER * jnp.sqrt(variance), doubt_db[None]),
        level_uncertainty_db=DB_PER_NEPER * jnp.sqrt(gain_variance),
        samples=None if samples is None else samples * factor[None],
    )


def _central(posterior: Posterior, normalisation: Normalisation) -> Complex[Array, "2 bins"]:
    """The mean gives only the phase, since it shrinks to nothing wherever that is unknown."""
    gain = jnp.exp(posterior.log_magnitude - log_magnitudes(posterior.mean))
    return normalisation.to_hrtf(posterior.mean * jnp.tile(gain, (1, 2)))


def _posterior(
    key: Array,
    prior: Prior,
    direction: Float[Array, "3"],
    fitted: Fitted,
    settings: FastSettings,
) -> Posterior:
    model, psi = fitted.model, fitted.psi
    if settings.prior == "score" and not prior.settings.takes_any_noise:
        return posterior_by_diffusion(key, prior, direction, model, psi, settings)
    # The network finds for itself how narrow the Gaussian should be.
    gaussian = model.direct.gaussian if settings.prior == "score" else model.narrowed(psi)
    widened = model.with_novelty(gaussian, psi)
    return posterior_of(key, prior, direction, widened, fitted.likelihood(), settings)
