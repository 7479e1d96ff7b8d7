"""The network over whole heads learns from the Gaussian's answers, and how they were wrong.

A Gaussian that held a listener's own ears would know them too well. So each answer is by one that
was fitted without that listener, or without their whole laboratory.

The measurements are blurred and noisy turns, still takes, anechoic directions, or nothing at all.
The listeners are varied in size, and some are heard through a random colour.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from jaxtyping import Float
from scipy import interpolate
from threadpoolctl import threadpool_limits

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import align, equivalent_itd
from hrtf_jax.dsp.conventions import BINS, decibels
from hrtf_jax.dsp.directions import angles_deg, spherical_head_itd
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.dsp.harmonics import evaluate
from hrtf_jax.io.listeners import laboratory_shares
from hrtf_jax.io.machine import usable_cores
from hrtf_jax.prior.equipment import draw_colour_db
from hrtf_jax.prior.heads.layout import CUES, POINTS, STRETCHED, kriging, to_cues
from hrtf_jax.prior.heads.objective import HeadExamples
from hrtf_jax.prior.population import Population, at_ears
from hrtf_jax.sphere import measuring
from hrtf_jax.sphere.fitting import Ears, population_of, smooth_itd
from hrtf_jax.sphere.gaussian import gaussian_posterior, gaussian_prior

_FOLDS = 8
# How often each kind of measurement is drawn. With none, the network learns the prior itself.
_KINDS = {measuring.turns: 0.36, measuring.still_takes: 0.16, measuring.anechoic: 0.36, None: 0.12}
_STRANGERS = 0.3  # The share of examples whose laboratory the Gaussian does not know.
_COLOURED, _COLOUR_DB = 0.4, 3.0  # The share that are heard through other equipment, and its size.
_STRETCH = 0.04  # Beyond the sizes that the Gaussian has seen.
_MEASURED_DEG = (12, 4)  # From the nearest measurement, the truth is unknown, and is known.


def head_examples(
    ears: Sequence[Ears],
    listeners: Sequence[Sequence[HrirSet]],
    count: int,
    seed: int,
    held_out: bool,
    on_example: Callable[[], None] = lambda: None,
) -> HeadExamples:
    """`ears` are those of the training listeners. Unless `held_out`, `listeners` are these."""
    sizes = [len(some) for some in listeners]
    laboratory = np.repeat(np.arange(len(sizes)), sizes)
    everyone = [one for some in listeners for one in some]
    chances = (laboratory_shares(sizes) / sizes)[laboratory]
    drawn = np.searchsorted(chances.cumsum(), (np.arange(count) + 0.5) / count)
    fold = np.zeros_like(laboratory) if held_out else np.arange(len(everyone)) % _FOLDS
    peers = [
        population_of(ears if held_out else _without(ears, fold == number))
        for number in np.unique(fold)
    ]
    strangers = [
        population_of([*ears[:index], *ears[index + 1 :]])
        for index in range(len(ears))
        if len(ears) > 1
    ]
    mean, deviation, error = np.empty((3, count, len(POINTS), CUES), np.float16)
    examples = HeadExamples(mean, deviation, error, np.empty((count, len(POINTS)), np.float32))

    def fill(index: int) -> None:
        truth, grid = _truth_of(everyone[index]), everyone[index].directions
        known = ramp(angles_deg(POINTS, grid).min(-1), *_MEASURED_DEG)
        for row in np.flatnonzero(drawn == index):
            rng = np.random.default_rng([seed, int(held_out), int(row)])
            fields = _example(rng, truth, grid, peers[fold[index]], strangers, laboratory[index])
            for array, values in zip(examples, (*fields, known), strict=True):
                array[row] = values
            on_example()

    with threadpool_limits(1), ThreadPoolExecutor(usable_cores()) as threads:
        list(threads.map(fill, np.unique(drawn)))
    return examples


def _example(
    rng: np.random.Generator,
    truth: measuring.Truth,
    grid: Float[np.ndarray, "n 3"],
    population: Population,
    strangers: Sequence[Population],
    laboratory: int,
) -> tuple[Float[np.ndarray, "points cues"], ...]:
    """Give the Gaussian's mean, deviation and error. Each of the `strangers` lacks a laboratory."""
    kind = list(_KINDS)[rng.choice(len(_KINDS), p=list(_KINDS.values()))]
    varied = _varied(rng, truth, coloured=kind is not None and rng.random() < _COLOURED)
    true_db, true_itds = varied(POINTS)
    if kind is None:
        sphere = gaussian_prior(population, POINTS)
        true_db -= at_ears(population.laboratories_db[laboratory], POINTS)
    else:
        if strangers and rng.random() < _STRANGERS:
            population = strangers[laboratory]
        levels, itds, clean = kind(rng, varied, grid)
        sphere, _ = gaussian_posterior(population, levels, itds, POINTS, clean)
    mean, deviation = to_cues(*sphere[:2]), to_cues(*sphere[2:])
    return mean, deviation, (to_cues(true_db, true_itds) - mean) / deviation


def _without(ears: Sequence[Ears], left_out: np.ndarray) -> list[Ears]:
    """A laboratory's only listener stays, so that each laboratory keeps its number."""
    bounds = np.cumsum([len(some.itd) for some in ears])[:-1]
    return [
        Ears(*(field[~out | out.all()] for field in some))
        for some, out in zip(ears, np.split(left_out.repeat(2), bounds), strict=True)
    ]


def _truth_of(listener: HrirSet) -> measuring.Truth:
    grid = listener.directions
    levels = kriging(grid, decibels(align(listener.hrirs).hrtf).reshape(len(grid), -1))
    excess = smooth_itd(grid, equivalent_itd(listener.hrirs))
    return lambda at: (
        levels(at).reshape(len(at), 2, -1),
        spherical_head_itd(at) + evaluate(excess, at),
    )


def _varied(rng: np.random.Generator, truth: measuring.Truth, coloured: bool) -> measuring.Truth:
    """Give a listener of another size, perhaps through other equipment."""
    size, bins = 1 + _STRETCH * rng.uniform(-1, 1), np.arange(BINS)
    resampling = interpolate.CubicSpline(bins, np.eye(BINS))(bins * size**STRETCHED).T
    colour_db = draw_colour_db(rng, coloured * _COLOUR_DB)

    def varied(at: Float[np.ndarray, "n 3"]) -> tuple[np.ndarray, np.ndarray]:
        level_db, itds = truth(at)
        return level_db @ resampling + colour_db, itds * np.sqrt(size)

    return varied
