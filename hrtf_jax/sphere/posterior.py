"""The score prior corrects the Gaussian's sphere, at any directions.

The network answers at its own directions, in the Gaussian's deviations. Those answers are smooth
enough to interpolate, and the Gaussian supplies the fine detail and the fit to each measurement.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.conventions import FREQUENCIES_HZ
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.prior.heads.denoiser import HeadBelief, HeadPrior, draw_head, refine_head
from hrtf_jax.prior.heads.layout import POINTS, from_cues, kriging, to_cues
from hrtf_jax.prior.population import Population
from hrtf_jax.programs import Program
from hrtf_jax.sphere.gaussian import Sphere, gaussian_posterior, gaussian_prior
from hrtf_jax.sphere.magnitudes import MeasuredLevels

_CORRECTED = ramp(FREQUENCIES_HZ, 21_000, 20_000).astype(np.float32)
_refine = Program(lambda *arguments: tuple(refine_head(*arguments)), "refine_head", brief=False)
_draw = Program(
    lambda prior, seed, gaussian: draw_head(
        prior, jax.random.fold_in(jax.random.key(seed[0]), seed[1]), gaussian
    ),
    "draw_head",
    brief=False,
)


class SpherePosterior(NamedTuple):
    directions: Float[np.ndarray, "m 3"]
    there: Sphere  # The Gaussian's.
    gaussian: HeadBelief  # The same at the network's directions.
    prior: HeadPrior | None

    def expected(self) -> Sphere:
        if self.prior is None:
            return self.there
        mean, deviation = _refine(self.prior, self.gaussian)
        ratios = from_cues(np.exp(self._everywhere(np.log(deviation / self.gaussian.deviation))))
        return Sphere(*self._moved_to(mean), *map(np.multiply, self.there[2:], ratios))

    def drawn(
        self, seed: int, number: int
    ) -> tuple[Float[np.ndarray, "m 2 bins"], Float[np.ndarray, "m"]]:
        head = _draw(self.prior, np.array([seed, number], np.uint32), self.gaussian)
        return self._moved_to(np.asarray(head))

    def _moved_to(
        self, head: Float[np.ndarray, "points cues"]
    ) -> tuple[Float[np.ndarray, "m 2 bins"], Float[np.ndarray, "m"]]:
        distance = (np.asarray(head) - self.gaussian.mean) / self.gaussian.deviation
        level_db, itds = from_cues(self._everywhere(distance) * to_cues(*self.there[2:]))
        return self.there.level_db + _CORRECTED * level_db, self.there.itds + itds

    def _everywhere(self, head: Float[np.ndarray, "points cues"]) -> Float[np.ndarray, "m cues"]:
        return kriging(POINTS, np.asarray(head))(self.directions)


def posterior_of(
    population: Population,
    levels: MeasuredLevels,
    itds: Float[np.ndarray, "n"],
    directions: Float[np.ndarray, "m 3"],
    clean: bool = False,
) -> tuple[SpherePosterior, list[int]]:
    """Give the posterior, and the takes left out as contradictory, which `clean` ones never are."""
    if population.score_prior is not None:  # It compiles while the Gaussian is solved.
        _refine.prepare(population.score_prior, HeadBelief(*[population.score_prior.mean] * 2))
    both = np.vstack([POINTS, directions])
    sphere, rejected = gaussian_posterior(population, levels, itds, both, clean)
    return _split(sphere, directions, population), rejected


def unmeasured(population: Population, directions: Float[np.ndarray, "m 3"]) -> SpherePosterior:
    return _split(
        gaussian_prior(population, np.vstack([POINTS, directions])), directions, population
    )


def _split(
    sphere: Sphere, directions: Float[np.ndarray, "m 3"], population: Population
) -> SpherePosterior:
    own, there = sphere.split(len(POINTS))
    gaussian = HeadBelief(to_cues(*own[:2]), to_cues(*own[2:]))  # type: ignore[arg-type]
    return SpherePosterior(directions, there, gaussian, population.score_prior)
