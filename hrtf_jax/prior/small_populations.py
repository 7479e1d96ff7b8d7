"""This makes a population of few listeners up to a useful size, with a large one.

A Gaussian that is fitted to eight heads holds that all heads are blends of those eight. It is sure
of what it has not seen, and takes a new head's size for a wrong azimuth.
"""

import numpy as np
from jaxtyping import Float

from hrtf_jax.prior.population import Population

ENOUGH_LISTENERS = 40  # Chosen, and then checked on the validation listeners.


def listeners_in(population: Population) -> int:
    return len(population.deviations_db) // 2


def made_up(population: Population, large: Population) -> Population:
    """Mix in a large population for the listeners that are lacking. No score prior is kept.

    The laboratories of both keep their own means, so that either's equipment is recognised.
    """
    own = listeners_in(population) / ENOUGH_LISTENERS
    pairs, order = ((own, population), (1 - own, large)), len(large.mean_db)
    mean_db = sum(share * _to_order(one.mean_db, order) for share, one in pairs)
    fields = (
        mean_db,
        np.vstack([share**0.5 * one.deviations_db for share, one in pairs]),
        np.sqrt(sum(share * one.detail_db**2 for share, one in pairs)),
        sum(share * one.mean_itd for share, one in pairs),
        np.vstack([share**0.5 * one.deviations_itd for share, one in pairs]),
        np.vstack([_to_order(one.mean_db + one.laboratories_db, order) for _, one in pairs])
        - mean_db,
    )
    return Population(*(np.asarray(field, np.float32) for field in fields))


def _to_order(
    coefficients: Float[np.ndarray, "*n harmonics bins"], count: int
) -> Float[np.ndarray, "*n count bins"]:
    """Add zeros for the fine harmonics, which a model of the first format lacks."""
    lacking = [(0, 0)] * (coefficients.ndim - 2) + [(0, count - coefficients.shape[-2]), (0, 0)]
    return np.pad(coefficients, lacking)
