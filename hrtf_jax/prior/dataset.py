"""This turns listeners into examples, and fits the parts of a prior that have a closed form."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.directions import as_left_ears
from hrtf_jax.dsp.precision import full_products
from hrtf_jax.io.listeners import laboratory_shares
from hrtf_jax.prior.denoiser import UNKNOWN_LABORATORY, Prior
from hrtf_jax.prior.equipment import equalisers, mean_level_db, random_colour
from hrtf_jax.prior.features import FEATURES, Normalisation, fit_normalisation, warp
from hrtf_jax.prior.gaussian import GaussianPrior, fit_gaussian, regions_of
from hrtf_jax.prior.modules import initial_parameters
from hrtf_jax.prior.network import UNet
from hrtf_jax.prior.realignment import realigned
from hrtf_jax.prior.settings import TrainingSettings

Laboratories = Mapping[str, Iterable[HrirSet]]  # Listeners, by the name of their laboratory.

_UNKNOWN_EXAMPLES = 40_000  # At most, to fit the Gaussian of unknown equipment.


class Examples(NamedTuple):
    """They are sorted so that those of a cell, one laboratory and pair of regions, are adjacent."""

    hrtfs: Complex[Array, "n 2 bins"]
    directions: Float[Array, "n 3"]
    laboratory: Int[Array, "n"]
    cell: Int[Array, "n 2"]  # Its first row, and the one after its last.
    chance: Float[Array, "n"]  # Cumulative. A laboratory's listeners weigh alike on any grids.
    equalisers: Complex[Array, "laboratories bins"]  # They leave the heads, in one colour.

    def draw(self, key: Array, count: int) -> Int[Array, "count"]:
        """Draw rows of one cell."""
        cell_key, row_key = jax.random.split(key)
        row = jnp.searchsorted(self.chance[:-1], jax.random.uniform(cell_key))
        return jax.random.randint(row_key, (count,), *self.cell[row]).at[0].set(row)


def to_examples(laboratories: Laboratories, settings: TrainingSettings) -> Examples:
    sets = [list(listeners) for listeners in laboratories.values()]
    shares = laboratory_shares([len(listeners) for listeners in sets])
    rows = [
        (
            align(one.hrirs, settings.alignment_floor_db).hrtf.astype(np.complex64),
            one.directions.astype(np.float32),
            np.full(len(one.hrirs), index, np.int32),
            np.full(len(one.hrirs), shares[index] / len(listeners) / len(one.hrirs)),
        )
        for index, listeners in enumerate(sets)
        for one in listeners
    ]
    hrtfs, directions, laboratory, chance = map(np.concatenate, zip(*rows, strict=True))
    del rows
    levels_db = []
    for own in (laboratory == index for index in range(len(sets))):
        hrtfs[own] = realigned(hrtfs[own], directions[own], settings.realignments)
        levels_db.append(mean_level_db(hrtfs[own], directions[own]))
    regions = jax.vmap(regions_of, (0, None))(directions, settings.network.gaussian_regions)
    cells = np.unique(np.column_stack([laboratory, regions]), axis=0, return_inverse=True)[1]
    order = np.argsort(cells, kind="stable")
    bounds = [np.searchsorted(cells[order], cells[order], side) for side in ("left", "right")]  # type: ignore[call-overload]
    return Examples(
        jnp.asarray(hrtfs[order]),
        jnp.asarray(directions[order]),
        jnp.asarray(laboratory[order]),
        jnp.asarray(np.stack(bounds, -1), jnp.int32),
        jnp.asarray(chance[order].cumsum(), jnp.float32),
        jnp.asarray(equalisers(np.stack(levels_db), shares), jnp.complex64),
    )


def through_unknown_equipment(
    key: Array, examples: Examples, row: Int[Array, ""], spread_db: float
) -> Complex[Array, "2 bins"]:
    """Give an example's head, with its laboratory's colour replaced by a random one."""
    equaliser = examples.equalisers[examples.laboratory[row]]
    return examples.hrtfs[row] * equaliser[None] * random_colour(key, spread_db)


@full_products()
def untrained_prior(
    examples: Examples,
    names: Iterable[str],
    settings: TrainingSettings,
    architecture: type | None = None,
) -> Prior:
    """Fit each laboratory's normalisation and Gaussian, and give them a new network."""
    key, names = jax.random.key(settings.seed), tuple(names)
    laboratory = np.asarray(examples.laboratory)
    fits = [
        _fit(examples.hrtfs[rows], examples.directions[rows], settings)
        for rows in (laboratory == index for index in range(len(names)))
    ]
    if settings.equipment_db:
        count = min(_UNKNOWN_EXAMPLES, 4 * len(laboratory))
        rows = jnp.searchsorted(examples.chance[:-1], (jnp.arange(count) + 0.5) / count)
        hrtfs = jax.vmap(through_unknown_equipment, (0, None, 0, None))(
            jax.random.split(key, count), examples, rows, settings.equipment_db
        )
        fits.insert(0, _fit(hrtfs, examples.directions[rows], settings))
        names = UNKNOWN_LABORATORY, *names
    normalisations, gaussians = jax.tree.map(lambda *fields: jnp.stack(fields), *fits)
    parameters = initial_parameters(architecture or UNet, settings.network, key)
    fitted = normalisations, GaussianPrior(*gaussians)
    return Prior(parameters, *fitted, settings.network, names, architecture=architecture)


def _fit(
    hrtfs: Complex[Array, "n 2 bins"], directions: Float[Array, "n 3"], settings: TrainingSettings
) -> tuple[Normalisation, tuple[np.ndarray, np.ndarray]]:
    normalisation = fit_normalisation(np.asarray(hrtfs), settings.network.per_bin_normalisation)
    # The midpoints of five equal parts of the range that training draws from.
    stretches = np.unique(settings.stretch * np.linspace(-0.8, 0.8, 5))
    variants = (
        np.asarray(normalisation.to_features(warp(hrtfs, stretch))).reshape(-1, FEATURES)
        for stretch in stretches
    )
    ears = as_left_ears(np.asarray(directions)).reshape(-1, 3)
    return normalisation, fit_gaussian(variants, ears, settings.network.gaussian_regions)
