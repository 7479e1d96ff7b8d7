"""This finds the colour of an uncalibrated loudspeaker, in what a sitting's takes share.

That shared level is the sum of the head's own, the microphones' and the loudspeaker's. Each is
Gaussian, so the loudspeaker's part has a posterior mean. The microphones' part must stay in a set,
since the headphones' equaliser cancels it.
"""

import itertools

import numpy as np
from jaxtyping import Float
from scipy import special

from hrtf_jax.dsp.conventions import FREQUENCIES_HZ
from hrtf_jax.dsp.filtering import bell, ramp
from hrtf_jax.prior.population import Population, at_ears, mean_levels
from hrtf_jax.sphere.magnitudes import UNINFORMATIVE_DB2, MeasuredLevels, ear_harmonics

Covariance = Float[np.ndarray, "bins bins"]

_OCTAVES = np.log2(np.maximum(FREQUENCIES_HZ, FREQUENCIES_HZ[1]))


# Tuned on the validation listeners, through flat, cheap and measured loudspeakers. These are the
# mean and the covariance of a dull top, and the covariance of resonances and a tilt.
_DULL_DB = -12 * ramp(FREQUENCIES_HZ, 9_000, 22_000)
_DULLNESS = 0.45**2 * np.outer(_DULL_DB, _DULL_DB) * bell(FREQUENCIES_HZ / 12_000)
_UNEVENNESS = 1.7**2 * bell(_OCTAVES / 0.3) + bell(_OCTAVES / 2)
_OTHER_MICROPHONES = 4**2 * bell(FREQUENCIES_HZ / 3_000)
_UNMODELLED_DB2, _LEVEL_DB2 = 0.5, 1.0  # In each bin, and in all of them together.
_FLAT_ODDS = 2.0  # In nats, so that a flat loudspeaker's takes are left alone. Chosen, not tuned.


def loudspeaker_db(population: Population, measured: MeasuredLevels) -> Float[np.ndarray, "bins"]:
    """Estimate the loudspeaker's colour, which is near 0 dB where a flat one explains the levels.

    The microphones of each laboratory, and unknown ones, are tried with each kind of loudspeaker.
    These cases are weighed by their marginal likelihood.
    """
    weights = 1 / (1 + measured.uncertainty_db**2)
    weights /= weights.sum((0, 1))

    def shared(level_db: Float[np.ndarray, "n 2 bins"]) -> Float[np.ndarray, "bins"]:
        return np.sum(weights * level_db, (0, 1))

    departure_db = shared(measured.level_db - mean_levels(population, measured.directions))
    basis = np.einsum("neh,nef->hf", ear_harmonics(measured.directions), weights)
    ears_db = np.einsum("khf,hf->kf", population.deviations_db, basis.astype(np.float32))
    error = shared(weights * measured.uncertainty_db**2) + _UNMODELLED_DB2 + UNINFORMATIVE_DB2
    heads = ears_db.T @ ears_db + np.diag(error) + _LEVEL_DB2
    cases = [(departure_db, heads + _OTHER_MICROPHONES)] + [
        (departure_db - shared(at_ears(laboratory, measured.directions)), heads)
        for laboratory in population.laboratories_db
    ]
    colours, costs = [], []
    for (residual, others), dull, uneven in itertools.product(cases, (0, 1), (0, 1)):
        usual_db, spread = dull * _DULL_DB, dull * _DULLNESS + uneven * _UNEVENNESS
        pull = np.linalg.solve(spread + others, residual - usual_db)
        colours.append(usual_db + spread @ pull)
        misfit = (residual - usual_db) @ pull + np.linalg.slogdet(spread + others)[1]
        costs.append(misfit / 2 + _FLAT_ODDS * (dull or uneven))
    return special.softmax(-np.array(costs)) @ colours
