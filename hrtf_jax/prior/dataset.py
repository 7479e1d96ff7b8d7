"""Listeners as training examples, and the parts of a prior that are fitted in closed form."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.alignment import align
from hrtf_jax.dsp.directions import as_left_ears
from hrtf_jax.io.sofa import HrirSet
from hrtf_jax.prior.denoiser import Prior
from hrtf_jax.prior.features import FEATURES, fit_normalisation, warp
from hrtf_jax.prior.gaussian import fit_gaussian
from hrtf_jax.prior.network import initial_parameters
from hrtf_jax.prior.settings import TrainingSettings


class Examples(NamedTuple):
    hrtfs: Complex[Array, "n 2 bins"]
    directions: Float[Array, "n 3"]


def to_examples(listeners: Iterable[HrirSet]) -> Examples:
    sets = list(listeners)
    return Examples(
        jnp.asarray(np.concatenate([align(one.hrirs).hrtf.astype(np.complex64) for one in sets])),
        jnp.asarray(np.concatenate([one.directions for one in sets]), jnp.float32),
    )


def untrained_prior(examples: Examples, settings: TrainingSettings) -> Prior:
    """The normalisation and Gaussian of these examples, with a new network."""
    network = settings.network
    normalisation = fit_normalisation(np.asarray(examples.hrtfs), network.per_bin_normalisation)
    directions = as_left_ears(np.asarray(examples.directions)).reshape(-1, 3)
    # The midpoints of five equal parts of the range that training draws from.
    stretches = np.unique(settings.stretch * np.linspace(-0.8, 0.8, 5))
    variants = (
        np.asarray(normalisation.to_features(warp(examples.hrtfs, stretch))).reshape(-1, FEATURES)
        for stretch in stretches
    )
    gaussian = fit_gaussian(variants, directions, network.gaussian_regions)
    parameters = jax.jit(initial_parameters, static_argnums=0)(
        network, jax.random.key(settings.seed)
    )
    return Prior(parameters, normalisation, gaussian, network)
