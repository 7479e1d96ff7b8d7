"""This draws whole sets at random: of one listener, or of listeners who do not exist."""

from collections.abc import Iterator

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import minimum_phase_hrirs
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import regular_grid
from hrtf_jax.errors import require
from hrtf_jax.prior.heads.denoiser import HeadPrior
from hrtf_jax.prior.models import shipped_population
from hrtf_jax.prior.population import Population
from hrtf_jax.sphere.listener import PersonalHrtf, as_heard
from hrtf_jax.sphere.posterior import unmeasured
from hrtf_jax.sphere.sparse import sparse_posterior


def draw_hrtfs(
    count: int,
    given: PersonalHrtf | HrirSet | None = None,
    *,
    seed: int = 0,
    population: Population | None = None,
) -> Iterator[HrirSet]:
    """Draw whole sets from the score prior, or from its posterior.

    A draw has notches nearly as deep as real ones, and is further from the truth than the mean.

    Args:
        count: How many. A smaller count gives the first sets of a larger one.
        given: A personal set, whose grid, rate and model the draws have too, or the anechoic HRIRs
            that `complete_hrtf` takes. With nothing, each draw is another plausible listener.
        seed: The same one gives the same sets.
        population: From `load_population`, in place of the shipped one.

    Returns:
        The sets, one by one: of minimum phase with the ITD inside the taps, and by default on a
        grid of 5 degrees at 44.1 kHz.

    Raises:
        InputError: If the model is the Gaussian alone.
    """
    require(0 <= seed < 2**31, f"The seed is {seed}. Give 0 to {2**31 - 1}.")
    population, diffuse_field = population or shipped_population(), False
    if isinstance(given, PersonalHrtf):
        posterior, rate = given.posterior, given.responses.sample_rate
        diffuse_field = given.diffuse_field
    elif given is None:
        posterior, rate = unmeasured(population, regular_grid(5)), SAMPLE_RATE
    else:
        posterior, rate = sparse_posterior(population, given, regular_grid(5)), given.sample_rate
    require_drawable(posterior.prior)

    def drawn(number: int) -> HrirSet:
        level_db, itds = posterior.drawn(seed, number)
        level_db = as_heard(level_db, posterior.directions, diffuse_field)
        hrirs = minimum_phase_hrirs(level_db, itds)
        return HrirSet(hrirs, posterior.directions, SAMPLE_RATE).resampled(rate)

    return map(drawn, range(count))


def require_drawable(prior: HeadPrior | None) -> None:
    require(
        prior is not None,
        "Only a score prior draws sets, and this model is the Gaussian alone. Use the shipped "
        "population or one from train --whole-heads, and leave the sphere's prior at score.",
    )
