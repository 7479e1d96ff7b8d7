"""What the batching code needs of a method, and what every method returns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Complex, Float

from hrtf_jax.dsp.directions import spherical_head_itd, to_vectors
from hrtf_jax.estimation.preparation.prepare import Prepared
from hrtf_jax.prior.denoiser import Prior


class Context(NamedTuple):
    """What is known of a task besides its signals."""

    direction: Float[Array, "3"]
    expected_itd: Float[Array, ""]
    bandwidth_hz: Float[Array, ""]


class Reverberation(NamedTuple):
    energy: Float[Array, "bands frames"]  # From the direct sound on.
    centres_hz: Float[Array, "bands"]
    frame_seconds: Float[Array, ""]


class Fit(NamedTuple):
    """One task's answer. A method leaves out what it does not estimate."""

    hrtf: Complex[Array, "2 bins"]
    onset: Float[Array, "2"]  # In taps after the first arrival.
    gain: Float[Array, ""]  # Between the prepared signals; negative for inverted polarity.
    direct: Float[Array, "2 window"]  # The measured taps around the first arrival.
    snr: Float[Array, "bins"]  # Of the direct sound in the better ear, as a power ratio.
    reverberation: Reverberation | None = None
    residual: Float[Array, ""] | None = None  # The share of the recording left unexplained.
    misfit: Float[Array, ""] | None = None  # The share that noise does not explain either.
    noise: Float[Array, "bands"] | None = None  # Per band, over the recording's power there.
    uncertainty_db: Float[Array, "2 bins"] | None = None
    samples: Complex[Array, "samples 2 bins"] | None = None


class Method(NamedTuple):
    """`summarise` runs on the host, and `solve` is a pure function for one task."""

    summarise: Callable[[Prepared, Any], Any]
    solve: Callable[[Prior, Array, Context, Any, Any], Fit]
    working_bytes: Callable[[int], int]  # Per task, from the size of its summary.


def context_of(task: Prepared) -> Context:
    direction = to_vectors(task.direction)
    values = direction, spherical_head_itd(direction), task.bandwidth_hz
    return Context(*(np.asarray(value, np.float32) for value in values))  # type: ignore[arg-type]
