"""The commands and the public functions fall back on the shipped models here, and nowhere else.

Everything below them is handed its models, so that a user's own reach all of it.
"""

import functools
from typing import NamedTuple, get_args

from hrtf_jax.errors import require
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.heads.settings import SpherePrior
from hrtf_jax.prior.population import Population, load_population
from hrtf_jax.prior.small_populations import ENOUGH_LISTENERS, listeners_in, made_up
from hrtf_jax.prior.store import SHIPPED, load_prior


class Models(NamedTuple):
    """A take is estimated and checked with these."""

    prior: Prior
    population: Population  # Only its Gaussian is used.


@functools.cache
def shipped_population() -> Population:
    return load_population()


def chosen_models(prior: Prior | str | None = None, population: Population | None = None) -> Models:
    """Fill in what the caller left out. A text names a shipped prior, as `Settings.prior` does."""
    prior = prior if isinstance(prior, Prior) else load_prior(SHIPPED[prior or "default"])
    return Models(prior, of_useful_size(population or shipped_population()))


def with_prior(population: Population | None, prior: SpherePrior) -> Population:
    """Give the model that completes the sphere, from the public functions' two arguments.

    A network has learnt the errors of its own Gaussian, so only one without is made up to size.
    """
    require(prior in get_args(SpherePrior), f"'prior' is {prior!r}. Use one of: score, gaussian.")
    population = population or shipped_population()
    if prior == "score" and population.score_prior is not None:
        return population
    return of_useful_size(population.having(score_prior=None))


def of_useful_size(population: Population) -> Population:
    small = listeners_in(population) < ENOUGH_LISTENERS
    return made_up(population, shipped_population()) if small else population
