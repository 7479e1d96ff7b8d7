"""This finds the onsets, the polarity and the crossover, by matching the taps to the prior."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from hrtf_jax.dsp.conventions import BINS, HRIR_TAPS, LEAD_IN, SAMPLE_RATE, band
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.dsp.linalg import cholesky, rows_from, solve_lower
from hrtf_jax.estimation.likelihood.observation import (
    AROUND,
    WINDOW,
    Context,
    Observation,
    observe,
    stationary_covariance,
)
from hrtf_jax.estimation.likelihood.roll_off import RollOff, without_roll_off
from hrtf_jax.estimation.response.early import ERROR_HZ, Early
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.features import FEATURES, Normalisation, hrtf_to_taps
from hrtf_jax.prior.gaussian import Gaussian

_UNIT_TAPS = np.fft.irfft(np.vstack([np.eye(BINS), 1j * np.eye(BINS)]), HRIR_TAPS)  # Of features.
_PER_TAP = 4
_SEARCH = np.arange(-12, 48, 1 / _PER_TAP, dtype=np.float32)  # Onsets, after the first arrival.
# The rest were tuned on the validation listeners.
_ARRIVAL_DEVIATION = 1.2  # Of the earlier onset about the first arrival, in samples.
_ITD_DEVIATION = 2.5  # Of listeners about the spherical head, in samples.
# Databases and equipment differ most at the ends of the spectrum, so those are not matched.
_EDGE_SLACK = 0.1 * ramp(ERROR_HZ, 1_500, 300) + 0.3 * ramp(ERROR_HZ, 13_000, 20_000) ** 2
_TIME = np.arange(WINDOW) - LEAD_IN
# Room for a listener unlike the training set, and later on for reflections, over the HRIR's energy.
_TAP_SLACK = (
    1e-4 + 1e-3 * ramp(_TIME, -4, 0) + 0.02 * ramp(_TIME, 0, 8) + 0.05 * ramp(_TIME, 40, 100)
)
_TAIL_FREEDOM = 24  # Of the misfit's Student's t.
_TAIL_TAPS = (66, 110)  # Where an ear's own response starts to fade, and where it has ended.
_CROSSOVERS_HZ = np.geomspace(1_400, 8_000, 6)
_CROSSOVER_ODDS = 2.0  # In nats, against each of them.
_TREBLE = band(9_000, 16_000)  # Above all of them.


class Template(NamedTuple):
    """A template is a Gaussian prior as it would be observed: taps = basis @ features + offset."""

    basis: Float[Array, "2 window features"]
    offset: Float[Array, "2 window"]
    mean: Float[Array, "2 window"]
    covariance: Float[Array, "2 window window"]


class DirectSound(NamedTuple):
    """This holds what was observed, what the prior expects, and where the two match."""

    observation: Observation
    gaussian: Gaussian
    power: Float[Array, "2 bins"]  # E|HRTF|² under that Gaussian.
    template: Template
    onset: Float[Array, "2"]  # In taps after the first arrival.
    polarity: Float[Array, ""]
    roll_off: RollOff  # The observation is without it.

    @property
    def gain(self) -> Float[Array, ""]:
        """Give the first guess of the gain, which is negative for inverted polarity."""
        return self.polarity * self.observation.scale

    @property
    def snr(self) -> Float[Array, "bins"]:
        """Give the direct sound's SNR in the better ear, at the level that it was measured at."""
        measured = 10 ** (self.roll_off.measured_db / 10)
        return self.observation.snr * measured / jnp.abs(self.roll_off.removed) ** 2

    @property
    def measured(self) -> Float[Array, "2 window"]:
        """Give both ears on one time axis, which the stated direction has had no say in."""
        return self.observation.window(jnp.zeros(2))


def find_direct_sound(prior: Prior, early: Early, context: Context) -> DirectSound:
    gaussian, normalisation = _without_tail(prior, context.direction), prior.normalisation
    power = expected_power(gaussian, normalisation)
    early, roll_off = without_roll_off(early, power, context.bandwidth_hz)
    observation = observe(early, power, context.bandwidth_hz)
    expected = template(gaussian, normalisation, observation.passed)
    onset, polarity, crossover = _best_match(observation, expected, context.expected_itd)
    fine, coarse = (jnp.asarray(_all_passes(size))[crossover] for size in (AROUND, HRIR_TAPS))
    observation = observation._replace(spectrum=observation.spectrum / fine[None])
    roll_off = roll_off._replace(removed=roll_off.removed * coarse[:BINS])
    return DirectSound(observation, gaussian, power, expected, onset, polarity, roll_off)


def _without_tail(prior: Prior, direction: Float[Array, "3"]) -> Gaussian:
    """Give the prior's Gaussian, with the late taps faded out if the equipment is unknown.

    They hold the reflections of the laboratories' own rigs. A user has none of those, and their
    room's scatter would pass for them.
    """
    (mean, root), (offset, scale) = prior.gaussian_at(direction), prior.normalisation
    time = (np.arange(HRIR_TAPS) + LEAD_IN) % HRIR_TAPS - LEAD_IN
    late = np.fft.rfft(_UNIT_TAPS * ramp(time, *_TAIL_TAPS))[:, :BINS]
    tail = prior.unknown * np.hstack([late.real, late.imag]).T / scale[:, None]
    mean -= (mean * scale[None] + offset[None]) @ tail.T
    return Gaussian(mean, root - (tail * scale[None])[None] @ root)


def expected_power(gaussian: Gaussian, normalisation: Normalisation) -> Float[Array, "2 bins"]:
    variance = (gaussian.variances * normalisation.scale[None] ** 2).reshape(2, 2, BINS).sum(1)
    return jnp.abs(normalisation.to_hrtf(gaussian.mean)) ** 2 + variance


def template(
    gaussian: Gaussian,
    normalisation: Normalisation,
    passed: Float[Array, "2 bins"],
    taps: int = WINDOW,
) -> Template:
    scale = normalisation.scale[None] * jnp.tile(passed, (1, 2))
    basis = scale[:, None] * np.roll(_UNIT_TAPS, LEAD_IN, -1).T[None, :taps]
    origin = hrtf_to_taps(normalisation.to_hrtf(jnp.zeros((2, FEATURES))) * passed)
    offset = jnp.roll(origin, LEAD_IN, -1)[:, :taps]
    root = basis @ gaussian.root
    return Template(basis, offset, jnp.matvec(basis, gaussian.mean) + offset, root @ root.mT)


def searched_windows(observation: Observation) -> Float[Array, "2 window onsets"]:
    """Give `observation.window` at each onset of the search, from those within one tap."""
    taps = WINDOW + len(_SEARCH) // _PER_TAP
    shifted = jax.vmap(lambda onset: observation.window(jnp.full(2, onset), taps), out_axes=2)
    fine = shifted(_SEARCH[:_PER_TAP]).reshape(2, -1)
    return rows_from(fine, _PER_TAP * jnp.arange(WINDOW), len(_SEARCH))


def paired_onsets(
    misfit: Float[Array, "cases 2 onsets"], expected_itd: Float[Array, ""]
) -> Float[Array, "cases onsets onsets"]:
    """Give the cost of each pair of onsets in nats: their misfits, and how unlikely they are."""
    left, right = jnp.meshgrid(_SEARCH, _SEARCH, indexing="ij")
    surprise = (right - left - expected_itd) / _ITD_DEVIATION
    lateness = jnp.minimum(left, right) / _ARRIVAL_DEVIATION
    return misfit[:, 0, :, None] + misfit[:, 1, None, :] + 0.5 * (surprise**2 + lateness**2)[None]


def _all_passes(size: int) -> Complex[np.ndarray, "1+crossovers size/2+1"]:
    """A loudspeaker's drivers add up to one of these filters. The first, for one driver, is 1.

    A crossover smears the direct sound, which the model would take for novelty or for reflections.
    """
    tangents = np.tan(np.pi * np.fft.rfftfreq(size))
    ratio = 1j * tangents / np.tan(np.pi * _CROSSOVERS_HZ[:, None] / SAMPLE_RATE)
    poles = np.vstack([np.ones_like(tangents), 1 + np.sqrt(2) * ratio + ratio**2])
    return (poles.conj() / poles).astype(np.complex64)


def _best_match(
    observation: Observation, expected: Template, expected_itd: Float[Array, ""]
) -> tuple[Float[Array, "2"], Float[Array, ""], Int[Array, ""]]:
    """Search for the onsets, the polarity and the row of `_all_passes`."""
    energy = jnp.sum(expected.mean**2, -1) + jnp.trace(expected.covariance, axis1=1, axis2=2)
    covariance = (
        expected.covariance
        + stationary_covariance(observation.error + _EDGE_SLACK[None])
        + energy[:, None, None] * jnp.diag(_TAP_SLACK)[None]
    )
    means = jnp.fft.irfft(jnp.fft.rfft(expected.mean, AROUND)[:, None] * _all_passes(AROUND)[None])
    columns = jnp.concatenate([means[..., :WINDOW].mT, searched_windows(observation)], -1)
    means, heard = jnp.split(solve_lower(cholesky(covariance), columns), [means.shape[1]], -1)
    means = jnp.concatenate([means, -means], -1)
    distance = (
        jnp.sum(means**2, 1)[..., None] - 2 * means.mT @ heard + jnp.sum(heard**2, 1)[:, None]
    )
    # Student's t, so that an unusual listener still has the onset decided by the first taps.
    misfit = _TAIL_FREEDOM / 2 * jnp.log1p(jnp.maximum(distance, 0) / _TAIL_FREEDOM)
    total = paired_onsets(misfit.swapaxes(0, 1), expected_itd).reshape(2, -1, *_SEARCH.shape * 2)
    # Without the treble, a crossover cannot be told from an inverted and later sound.
    odds = jnp.where(observation.passed[:, _TREBLE].mean() > 0.5, _CROSSOVER_ODDS, jnp.inf)
    total += jnp.where((np.arange(total.shape[1]) > 0)[None, :, None, None], odds, 0)
    # The row first, since XLA's search for the place of a minimum is slow on a CPU.
    inverted, crossover, left = jnp.unravel_index(total.min(-1).argmin(), total.shape[:-1])
    right = total[inverted, crossover, left].argmin()
    return jnp.asarray(_SEARCH)[jnp.stack([left, right])], 1.0 - 2 * inverted, crossover
