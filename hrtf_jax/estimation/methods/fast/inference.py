"""Early taps and a direction to the posterior of the HRTF, and its summary."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hrtf_jax.estimation.likelihood.direct_sound import find_direct_sound
from hrtf_jax.estimation.likelihood.echo import find_echo
from hrtf_jax.estimation.likelihood.fitting import fit_psi, refine_gain
from hrtf_jax.estimation.likelihood.laboratory import recognise
from hrtf_jax.estimation.likelihood.levels import DB_PER_NEPER, level_offset
from hrtf_jax.estimation.likelihood.model import Model, Psi, build_model, inverse, lower_root
from hrtf_jax.estimation.likelihood.observation import Context
from hrtf_jax.estimation.likelihood.plausibility import plausibility
from hrtf_jax.estimation.methods.contract import Fit
from hrtf_jax.estimation.methods.fast.posterior import (
    Likelihood,
    Posterior,
    Samples,
    paired_noise,
    posterior_of,
)
from hrtf_jax.estimation.methods.fast.settings import FastSettings
from hrtf_jax.estimation.response.early import Early, smooth_bins
from hrtf_jax.prior.denoiser import Prior

# Set on the validation listeners of the four databases.
_CALIBRATION = 1.4  # Psi is a point estimate, so the draws' variance is too small by this factor.
_VARIANCE_SMOOTHING = 1.0  # Bins.
_HIDDEN_LOSS_SHARE = 0.5  # The deviation of a roll-off that noise hides, over its bound.


def infer_hrtf(
    prior: Prior, key: Array, context: Context, early: Early, settings: FastSettings
) -> Fit:
    """All of a fit but what it says of the room."""
    match = recognise(prior, early, context)
    prior = match.prior
    direct = find_direct_sound(prior, early, context)
    model = build_model(prior, direct, context, settings.reflection_gap)
    psi = fit_psi(model, settings.fit_iterations, settings.learning_rate)
    psi, gain_variance = refine_gain(psi, model, prior.normalisation)
    mean, draws, samples = jax.tree.map(
        prior.normalisation.to_hrtf, _posterior(key, prior, context.direction, model, psi, settings)
    )
    # The complex mean gives the phase. Its size would shrink to nothing wherever that is unknown.
    logs = jnp.log(jnp.abs(draws) + 1e-12)
    hrtf, variance = jnp.exp(jax.lax.complex(logs.mean(0), jnp.angle(mean))), logs.var(0, ddof=1)
    levels = match.levels(hrtf)
    offset, gain_variance = level_offset(levels, variance, gain_variance, match.unknown)
    factor = direct.roll_off.removed[None] * jnp.exp(-offset)
    echo = find_echo(levels)
    doubt_db = jnp.hypot(_HIDDEN_LOSS_SHARE * direct.roll_off.hidden_db, DB_PER_NEPER * echo.doubt)
    variance = (variance + smooth_bins(variance, _VARIANCE_SMOOTHING)) / 2 + gain_variance
    return Fit(
        hrtf=hrtf * factor,
        onset=psi.onset,
        gain=direct.polarity * direct.observation.scale * jnp.exp(psi.log_gain + offset),
        direct=direct.measured,
        snr=direct.snr,
        echo=echo,
        plausibility=plausibility(levels),
        laboratory=prior.laboratory,
        uncertainty_db=jnp.hypot(DB_PER_NEPER * jnp.sqrt(_CALIBRATION * variance), doubt_db[None]),
        level_uncertainty_db=DB_PER_NEPER * jnp.sqrt(_CALIBRATION * gain_variance),
        samples=None if samples is None else samples * factor[None],
    )


def _posterior(
    key: Array,
    prior: Prior,
    direction: Float[Array, "3"],
    model: Model,
    psi: Psi,
    settings: FastSettings,
) -> Posterior:
    """That of the prior's part of the HRTF with the novelty integrated out, then the novelty's."""
    expected = model.direct.template
    root = jnp.concatenate(
        jnp.exp(psi.log_novelty / 2)[:, None, None, None] * model.novelty_roots, -1
    )
    room = model.room_covariance(psi)
    precision = inverse(room + model.novelty_covariance(psi))
    taps, weighted = model.taps(psi) - expected.offset, expected.basis.mT @ precision
    likelihood = Likelihood(weighted @ expected.basis, jnp.matvec(weighted, taps))
    known_key, novel_key, room_key = jax.random.split(key, 3)
    known = posterior_of(known_key, prior, direction, likelihood, psi.log_spread, settings)

    def explained(guess: Array, observed: Array) -> Array:
        return guess + root @ (root.mT @ (weighted @ (observed - expected.basis @ guess)))

    def with_novelty(rows: Samples) -> Samples:
        """Matheron's rule: a draw from the novelty's prior, moved by what it fails to explain."""

        def noise(key: Array, root: Array) -> Array:
            return root @ paired_noise(key, (len(rows), 2, root.shape[-1])).transpose(1, 2, 0)

        guess = rows.transpose(1, 2, 0) + noise(novel_key, root)
        observed = taps[:, :, None] - noise(room_key, lower_root(room))
        return explained(guess, observed).transpose(2, 0, 1)

    mean = explained(known.mean[..., None], taps[..., None])[..., 0]
    return Posterior(mean, *jax.tree.map(with_novelty, (known.draws, known.samples)))
