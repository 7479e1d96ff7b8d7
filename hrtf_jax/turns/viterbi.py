"""Viterbi's algorithm finds the rough path of a turn."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


def best_path(
    costs: Float[Array, "steps places"],
    moves: Int[Array, "moves"],
    move_costs: Float[Array, "moves"],
) -> tuple[Int[Array, "steps"], Float[Array, ""]]:
    """Find the cheapest path on a circle of places, counting on past its ends, and its cost."""
    count = costs.shape[1]
    origins = (jnp.arange(count)[None] - moves[:, None]) % count

    def forward(total: Array, row: Array) -> tuple[Array, Array]:
        offers = total[origins] + move_costs[:, None]
        return offers.min(0) + row, moves[offers.argmin(0)]

    def backward(place: Array, moved: Array) -> tuple[Array, Array]:
        return place - moved[place % count], place

    total, moved = jax.lax.scan(forward, costs[0], costs[1:])
    first, rest = jax.lax.scan(backward, total.argmin(), moved, reverse=True)
    return jnp.append(first, rest) - first // count * count, total.min()
