"""These pure functions find a first, rough path through a turn.

The azimuth comes from what one ear hears against the other, in which the loudspeaker's colour and
phase, and the head's distance, all cancel. The delay that the ears share follows.

At the right azimuth, the left recording filtered by the right ear's expected response equals the
right recording filtered by the left ear's. Viterbi's algorithm finds the path of least misfit from
the stated start, for several head sizes and both ways round.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Int

from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.estimation.delay.segments import FINE, Segments
from hrtf_jax.turns.viterbi import best_path

STEP = 4  # Segments: 186 ms.
_BINS, _BANDS = 8, 32  # Bands of 345 Hz, up to 11 kHz.
_RADIANS = FINE.radians[: _BINS * _BANDS].reshape(_BANDS, _BINS).mean(-1).astype(np.float32)
_HZ = _RADIANS / (2 * np.pi) * SAMPLE_RATE
_HEAD_SIZES = np.arange(0.76, 1.2, 0.08, dtype=np.float32)  # Of the ITD, over the population's.
_ONWARDS = np.arange(-3, 17)  # Of a ring's azimuths per step: up to 170 degrees a second.
_BOTH_WAYS = np.r_[-14, -11, -8:8, 9, 12]
_DELAYS, _DELAY_MOVES = np.arange(-56, 56, dtype=np.float32), np.arange(-24, 25)  # Samples.
# The rest were chosen, then checked on the validation listeners. Costs are in nats.
_MATCHED = (_HZ > 300) & (_HZ < 6_000)
_UNLIKE = 0.02 + 0.25 * (_HZ / 6_000) ** 2  # The share of a band in which listeners differ.
_FREEDOM = 1.5  # Of the misfit's Student's t.
_ONWARD_COSTS = np.where(
    _ONWARDS < 0, -1.5 * _ONWARDS, np.minimum(0.08 * _ONWARDS**2, 0.4 * _ONWARDS)
)
_DELAY_COSTS = np.minimum(0.5 * _DELAY_MOVES**2, 20)
_CLEAR_BAND = 4.0  # The SNR from which a band counts no more towards the delay.


class Moves(NamedTuple):
    """These are the moves round a ring that a step may make, and their costs."""

    places: Int[ArrayLike, "moves"]
    costs: Float[ArrayLike, "moves"]


ONE_WAY = Moves(_ONWARDS.astype(np.int32), _ONWARD_COSTS.astype(np.float32))
TO_AND_FRO = Moves(_BOTH_WAYS.astype(np.int32), 0.3 * np.abs(_BOTH_WAYS).astype(np.float32))


class Path(NamedTuple):
    """A path has these at each step."""

    place: Int[Array, "steps"]  # Among a ring's azimuths, and counting on past its ends.
    delay: Float[Array, "steps"]  # That the ears share, in samples after `CENTRE_TAP`.
    regret: Float[Array, "steps"]  # How much better another azimuth fits, in nats.
    size: Float[Array, ""]


def rough_path(
    segments: Segments,
    spectra: Complex[Array, "azimuths 2 fine"],
    itd: Float[Array, "azimuths"],
    known_costs: Float[Array, "steps azimuths"],
    moves: Moves,
) -> Path:
    """Find the likeliest of every head size and both ways round, given `known_costs`."""
    cross, weight = (
        field[..., : _BINS * _BANDS].reshape(2, -1, STEP, _BANDS, _BINS).sum((2, 4))
        for field in segments
    )
    banded = spectra[..., : _BINS * _BANDS].reshape(-1, 2, _BANDS, _BINS).mean(-1).swapaxes(0, 1)

    def expected(size: Float[Array, ""]) -> Complex[Array, "2 azimuths bands"]:
        delays = size / 2 * jnp.stack([-itd, itd])
        return banded * jnp.exp(-1j * delays[:, :, None] * _RADIANS[None, None])

    def either_way(size: Float[Array, ""]) -> tuple[Array, Array, Array]:
        costs = _interaural_costs(cross, weight, expected(size))
        places, totals = jax.vmap(best_path, (None, 0, None))(
            costs + known_costs,
            jnp.outer(jnp.array([1, -1]), jnp.asarray(moves.places)),
            jnp.asarray(moves.costs),
        )
        place = places[totals.argmin()]
        return place, costs[jnp.arange(len(costs)), place % len(itd)] - costs.min(-1), totals.min()

    places, regrets, totals = jax.lax.map(either_way, jnp.asarray(_HEAD_SIZES))
    place, size = places[totals.argmin()], jnp.asarray(_HEAD_SIZES)[totals.argmin()]
    delay = _shared_delay(cross, weight, expected(size)[:, place % len(itd)])
    return Path(place, delay, regrets[totals.argmin()], size)


def _interaural_costs(
    cross: Complex[Array, "2 steps bands"],
    weight: Float[Array, "2 steps bands"],
    expected: Complex[Array, "2 azimuths bands"],
) -> Float[Array, "steps azimuths"]:
    """Each ear through the other's expected response gives the same, but for noise."""
    cross, weight, expected = (field[..., _MATCHED] for field in (cross, weight, expected))
    # All is multiplied by both weights, so that a band with none needs no division.
    root = jnp.sqrt(weight + 1e-20)
    scale = jnp.hypot(*root)[None]
    heard = (cross / root * root[::-1] / scale)[:, :, None] * expected[::-1, None]
    noise = ((root[::-1] / scale)[:, :, None] * jnp.abs(expected)[::-1, None]) ** 2
    variance = jnp.sum(noise + _UNLIKE[_MATCHED][None, None, None] * jnp.abs(heard) ** 2, 0)
    return jnp.log1p(jnp.abs(heard[0] - heard[1]) ** 2 / variance / _FREEDOM).sum(-1)


def _shared_delay(
    cross: Complex[Array, "2 steps bands"],
    weight: Float[Array, "2 steps bands"],
    expected: Complex[Array, "2 steps bands"],
) -> Float[Array, "steps"]:
    """Follow the peak of the matched filter's envelope, which needs no loudspeaker's phase."""
    matched = jnp.sum(cross * expected.conj(), 0)
    matched *= jax.lax.rsqrt(jnp.sum(weight * jnp.abs(expected) ** 2, 0) + 1e-20)
    matched *= jax.lax.rsqrt(1 + jnp.abs(matched) ** 2 / _CLEAR_BAND)
    envelope = jnp.abs(matched @ np.exp(1j * np.outer(_RADIANS, _DELAYS))) ** 2 / _BANDS
    path, _ = best_path(
        -envelope / _CLEAR_BAND, jnp.asarray(_DELAY_MOVES), jnp.asarray(_DELAY_COSTS)
    )
    return jnp.asarray(_DELAYS)[path % len(_DELAYS)]
