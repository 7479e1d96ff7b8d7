"""This checks for both loudspeakers of a stereo pair, whose phantom source has no HRTF.

The direct sound is matched to the mean listener's from every one direction, and from every pair of
directions on the horizon. The stated direction has no say.
"""

import functools

import numpy as np
from jaxtyping import Complex, Float

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.take import TakeOfEars
from hrtf_jax.checks.implausible import as_implausible
from hrtf_jax.dsp.alignment import delay_phasor, finer_magnitude, minimum_phase
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, HRIR_TAPS
from hrtf_jax.dsp.directions import even_sphere, ring
from hrtf_jax.dsp.filtering import bell
from hrtf_jax.findings import Code, warning
from hrtf_jax.prior.population import Population, mean_itds, mean_levels

Cues = Float[np.ndarray, "4 n bands"]

_HEAD_SIZES, _DIRECTIONS = (0.85, 1, 1.15), 400
_AZIMUTHS_DEG, _STEPS_APART = np.arange(0, 360, 7.5), (6, 8, 10)  # 45 to 75 degrees.
_DELAYS = np.arange(-30, 31, 1.5)  # Samples: one may be up to 23 cm nearer.
# The rest were tuned on the validation listeners of five laboratories, and checked on live takes.
_LEAST_SIDEWAYS = 0.6  # Between the sines of a pair. Closer ones are like a source and its echo.
_CENTRES = np.arange(2, 29, 2)  # Bins, up to 4.8 kHz.
_BINS = 34  # That their bands reach.
_BANDS = np.exp(-0.5 * ((np.arange(_BINS)[:, None] - _CENTRES) / 0.9) ** 2)
_ECHO, _ECHO_DELAYS = 0.85, np.arange(3, 60, 1.5)
_LEAST_MISFIT, _MOST_MISFIT = 4, 36  # Past the second lie mid and side channels, and few pairs.
_OF_ONE_SOURCE, _SCATTER = -0.75, 0.3  # The measurement's mean and deviation on faultless takes.
_AMONG_FURNITURE = -0.45  # The limit where several reflections may make both misfits large.


def _covariances() -> Float[np.ndarray, "4 bands bands"]:
    """Give the cues' covariances between listeners. The level also has a gain and a colour."""
    hz = FREQUENCIES_HZ[_CENTRES]

    deviations = np.c_[[0.22, 0.07, 0.25, 0.25]] + np.outer([0.05, 0.065, 0.2, 0.2], hz / 1_000)
    own = (
        deviations[:, None] * deviations[..., None] * (0.8 * bell(hz / 280) + 0.2 * np.eye(len(hz)))
    )
    own[0] += 25 + 0.3 * bell(np.log(hz + 300) / 0.2)
    own[1] += 0.005
    return own


_COVARIANCES = _covariances()


def two_loudspeakers(take: TakeOfEars) -> Suspicion | None:
    """Give the logarithm of the best single direction's misfit over the best pair's."""
    if take.turning:
        return None
    spectra, noise = (one[:, :_BINS] for one in take.response.direct_sound())
    heard = _cues(spectra[None])
    expected = _expected(take.models.population)
    hidden = np.diag(noise.sum(0) @ _BANDS / np.exp(heard[0, 0]))
    whitener = np.linalg.inv(np.linalg.cholesky(_COVARIANCES + hidden)).astype(np.float32)
    missed = (whitener @ (cues - heard.mT.astype(np.float32)) for cues in expected)
    one, pair = (float(np.einsum("kbn,kbn->n", z, z).min()) + _LEAST_MISFIT for z in missed)
    measured = Measurement(np.log(one / pair), _SCATTER)
    if pair > _MOST_MISFIT:
        sign = "the direct sound is like neither one loudspeaker's nor two's"
        return as_implausible(measured, _AMONG_FURNITURE, sign)
    finding = warning(
        Code.TWO_LOUDSPEAKERS,
        "the direct sound comes from two directions, as when both loudspeakers of a stereo pair "
        "play. Unplug one, or turn the balance fully to one side, and give the direction of the "
        "one that plays. If they played one after the other, hrtf-jax import splits the take.",
    )
    return Suspicion(measured, _OF_ONE_SOURCE, finding, explained_by=[Code.ALTERED_RESPONSE])


@functools.lru_cache(2)
def _expected(population: Population) -> list[Float[np.ndarray, "4 bands n"]]:
    """Give the cues of single directions, with or without an early reflection, and of pairs."""
    level = _mean_hrtfs(population, ring(_AZIMUTHS_DEG, 0), (1,))
    sideways, pairs = np.sin(np.radians(_AZIMUTHS_DEG)), []
    for steps in _STEPS_APART:
        apart = np.abs(sideways - np.roll(sideways, steps)) > _LEAST_SIDEWAYS
        other = np.roll(level, steps, 0)[apart]
        pairs += [level[apart] + other * delay for delay in delay_phasor(_DELAYS)[:, :_BINS]]
    ones = [level * (1 + _ECHO * delay) for delay in delay_phasor(_ECHO_DELAYS)[:, :_BINS]]
    ones.append(_mean_hrtfs(population, even_sphere(_DIRECTIONS), _HEAD_SIZES))
    return [_cues(np.concatenate(some)).mT.astype(np.float32, "C") for some in (ones, pairs)]


def _mean_hrtfs(
    population: Population, directions: Float[np.ndarray, "n 3"], head_sizes: tuple[float, ...]
) -> Complex[np.ndarray, "sizes*n 2 bins"]:
    hrtfs = minimum_phase(finer_magnitude(mean_levels(population, directions), HRIR_TAPS))
    delays = np.outer(mean_itds(population, directions), (-0.5, 0.5))
    return np.concatenate(
        [hrtfs[..., :_BINS] * delay_phasor(size * delays)[..., :_BINS] for size in head_sizes]
    )


def _cues(spectra: Complex[np.ndarray, "n 2 bins"]) -> Cues:
    """Give the ears' summed level, and as shares of it their difference and cross-spectrum."""
    left, right = np.abs(spectra.swapaxes(0, 1)) ** 2 @ _BANDS
    both, total = 2 * spectra[:, 0] * spectra[:, 1].conj() @ _BANDS, left + right + 1e-30
    return np.stack([np.log(total), (left - right) / total, both.real / total, both.imag / total])
