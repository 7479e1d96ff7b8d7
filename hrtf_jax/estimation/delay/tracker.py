"""The tracker follows each ear's delay to a fraction of a sample, as a pure function.

It serves a head that sways and one that turns, which differ only in the direct sound that they
expect. With a band's response free, as for sway, the log-likelihood of the delays d is

    sum over ears and bands of |sum over segments of cross * exp(i w d)|² / sum of weight

so a delay shows only between two visits to one band. A single sweep, which visits each band once,
gives no track.

To avoid tracking noise, a track from half of the bands has to explain the other half.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import power_of
from hrtf_jax.dsp.phasor import cos_sin
from hrtf_jax.estimation.delay.segments import COARSE, SEGMENT_RATE, Segments

Delays = Float[Array, "2 segments"]

BANDS, RADIANS = COARSE.bands, COARSE.radians
# Tuned on the validation listeners, with 1 to 12 mm of sway. The prior on the delays is stationary:
# flat up to a corner, then falling as that of a second-difference penalty does.
_CORNER_HZ = 0.25
_DEVIATIONS = np.array([0.6, 0.2])  # Samples.
# The band is raised as the track converges, since high frequencies alone are ambiguous.
_TOPS_HZ = np.array([1_500, 2_500, 4_000, 6_000, 9_000, 13_000, 20_000, 20_000])
_FINAL_STEPS = 3
_SOLVER_ITERATIONS, _SOLVER_TOLERANCE = 40, 1e-3
_HALVES = np.stack([np.arange(BANDS) // 2 % 2 == half for half in (0, 1)]).astype(np.float32)
_MIXING = np.array([[1, -1], [1, 1]], np.float32)  # From the mean and half the difference to ears.


class FineDelays(NamedTuple):
    delays: Delays
    unsmoothed: Delays  # What each segment says alone.
    precision: Delays  # Of that.


class DelayTrack(NamedTuple):
    delays: Delays  # In samples, positive when the sound is later.
    # How much better than a still head a track from half of the bands explains the other half, in
    # standard errors. It is negative where there is nothing to find.
    evidence: Float[Array, ""]


def track_delays(segments: Segments) -> DelayTrack:
    """The segments count as periodic, so some seconds of zeros must follow the last."""
    still = jnp.zeros(segments.weight.shape[:2])
    below = np.pi * 2 * _TOPS_HZ[:, None] / SAMPLE_RATE > RADIANS[None]
    halves = jax.vmap(lambda half: _converge(segments, still, below * half[None]))(_HALVES)
    gains = jax.vmap(_likelihood, (None, 0))(segments, halves) - _likelihood(segments, still)[None]
    held_out = jnp.sum(gains * _HALVES[::-1], 0)
    delays = _converge(segments, halves.mean(0), jnp.tile(below[-1:], (_FINAL_STEPS, 1)))
    return DelayTrack(delays, held_out.sum() / (jnp.linalg.norm(held_out) + 1e-20))


def aligned(segments: Segments, delays: Delays) -> Segments:
    """Take these delays out of the segments."""
    turn = jax.lax.complex(*cos_sin(delays[:, :, None] * segments.radians[None, None]))
    return segments._replace(cross=segments.cross * turn)


def followed(
    segments: Segments,
    response_of: Callable[[Segments], Complex[Array, "2 #segments bands"]],
    start: Delays,
    about: Delays,
    deviations: Float[np.ndarray, "2"],
    bands: Float[ArrayLike, "steps bands"],
) -> FineDelays:
    """Refine the delays by a step of Gauss-Newton for each row of `bands`, which marks those used.

    `response_of` says what direct sound to expect, given the segments as they are aligned so far.
    The prior has these `deviations` from the delays `about`.
    """

    def step(delays: Delays, used: Float[Array, "bands"]) -> tuple[Delays, FineDelays]:
        response, radians = response_of(now := aligned(segments, delays)), segments.radians
        slope = -2 * (now.cross * response.conj()).imag @ (used * radians)
        curvature = 2 * (now.weight * power_of(response)) @ (used * radians**2)
        moved = about + _smoothed(curvature * (delays - about) + slope, curvature, deviations)
        return moved, FineDelays(moved, delays + slope / (curvature + 1e-6), curvature)

    steps = jax.lax.scan(step, start, jnp.asarray(bands, jnp.float32))[1]
    return jax.tree.map(lambda values: values[-1], steps)


def _converge(segments: Segments, start: Delays, bands: Float[ArrayLike, "steps bands"]) -> Delays:
    """Follow a still head, whose direct sound is the mean of all segments."""
    total = segments.weight.sum(1, keepdims=True) + 1e-20

    def mean(now: Segments) -> Complex[Array, "2 1 bands"]:
        return now.cross.sum(1, keepdims=True) / total

    return followed(segments, mean, start, 0 * start, _DEVIATIONS, bands).delays


def _likelihood(segments: Segments, delays: Delays) -> Float[Array, "bands"]:
    total = aligned(segments, delays).cross.sum(1)
    return jnp.sum(jnp.abs(total) ** 2 / (segments.weight.sum(1) + 1e-20), 0)


def _smoothed(information: Delays, precision: Delays, deviations: Float[np.ndarray, "2"]) -> Delays:
    """Give the posterior mean, by conjugate gradients on the white noise that the prior colours.

    The prior's `deviations` are those of the ears' mean, and of half their difference.
    """
    count, mixing = precision.shape[-1], jnp.asarray(_MIXING)
    shape = 1 / (1 + (np.fft.rfftfreq(count, 1 / SEGMENT_RATE) / _CORNER_HZ) ** 4)
    root = deviations[:, None] * np.sqrt(shape / np.fft.irfft(shape)[0])[None]

    # The unknown is that noise's spectrum, whose two ends count half as much as its other bins.
    ends = np.r_[2, np.ones(len(shape) - 2), 2][None] ** 0.5

    def coloured(white: Array) -> Delays:
        return mixing @ jnp.fft.irfft(white * (root * ends))

    def transposed(values: Delays) -> Array:
        return jnp.fft.rfft(mixing.T @ values) * (root / ends)

    typical, target = jnp.sum(precision**2) / (precision.sum() + 1e-20), transposed(information)
    # JAX reports no convergence. On the validation takes the residual ended below 0.5 %, and the
    # callers' next Gauss-Newton step starts from what is left.
    white, _ = jax.scipy.sparse.linalg.cg(
        lambda white: white + transposed(precision * coloured(white)),
        target,
        # Not a constant: JAX 0.12 moves its FFT out of the caller's loop, in a layout that fails.
        x0=0 * target,
        tol=_SOLVER_TOLERANCE,
        maxiter=_SOLVER_ITERATIONS,
        M=lambda residual: residual * (1 / (1 + typical * root**2)),
    )
    return coloured(white)
