"""This reads a SOFA file's responses one at a time, by its shapes and not by what it is called."""

import functools
from pathlib import Path

import numpy as np
from jaxtyping import Float

from hrtf_jax.core import Audio
from hrtf_jax.dsp.directions import Direction, to_degrees, wrapped
from hrtf_jax.errors import require
from hrtf_jax.importing.entries import SLAB_SAMPLES, Entry, Listing
from hrtf_jax.importing.options import ImportOptions
from hrtf_jax.io.sofa import delayed, opened_sofa, require_of_a_head, sample_rate_of
from hrtf_jax.io.sofa_positions import (
    FAR_FIELD_M,
    emitter_offsets,
    farthest_sphere,
    head_turns_deg,
)
from hrtf_jax.io.text import counted

_SAME_TURN_DEG = 0.5


def list_sofa(path: Path, options: ImportOptions) -> Listing:
    with opened_sofa(path, whole=False) as sofa:
        require_of_a_head(sofa)
        require(
            "Data.IR" in sofa.variables,
            "holds no impulse responses. Give anechoic spectra to hrtf-jax complete.",
        )
        data, rate = sofa["Data.IR"], sample_rate_of(sofa)
        # The emitters come before the taps or after them, by the convention's version.
        order = (0, 3, 1, 2) if data.dimensions[-1:] == ("E",) else (0, 2, 1, 3)
        shape = (
            [data.shape[axis] for axis in order]
            if data.ndim == 4
            else [len(data), 1, *data.shape[1:]]
        )
        require(
            len(shape) == 4 and shape[2] == 2,
            f"has data of shape {data.shape}, and not of two ears. Give a binaural measurement.",
        )
        count, emitters, _, taps = shape
        offsets, places = emitter_offsets(sofa, count, emitters)
        turns = np.broadcast_to(head_turns_deg(sofa), count)
        delays = (
            np.ma.filled(1.0 * sofa["Data.Delay"][:], 0)
            if "Data.Delay" in sofa.variables
            else np.zeros((1, 2))
        )
        delays = np.broadcast_to(delays.reshape(len(delays), 2, -1).mT, (count, emitters, 2))
    rows = max(SLAB_SAMPLES // (2 * emitters * taps), 1)

    @functools.lru_cache(1)
    def slab(first: int) -> Float[np.ndarray, "rows emitters 2 taps"]:
        with opened_sofa(path, whole=False) as sofa:
            stored = np.ma.filled(sofa["Data.IR"][first : first + rows].astype(np.float32), np.nan)
        return stored.transpose(order) if stored.ndim == 4 else stored[:, None]

    def read(row: int, emitter: int) -> tuple[Audio, None]:
        samples = slab(row // rows * rows)[row % rows, emitter]
        return Audio(delayed(samples, delays[row, emitter], rate).astype(np.float32), rate), None

    loudspeakers = _numbered(places.reshape(-1, 3)).reshape(count, emitters)
    chosen = _chosen(
        path, options, loudspeakers, np.broadcast_to(turns[:, None], loudspeakers.shape)
    )
    distance = np.linalg.norm(offsets, axis=-1)
    near = (distance < FAR_FIELD_M) & ~farthest_sphere(offsets.reshape(-1, 3)).reshape(
        distance.shape
    )
    entries = []
    for row, emitter in np.argwhere(chosen):
        origin = f"measurement {row + 1}, loudspeaker {loudspeakers[row, emitter]}"
        origin += f", head at {turns[row]:g}" * bool(turns.any())
        direction = Direction(*to_degrees(offsets[row, emitter]).round(3).tolist())
        entry = Entry(origin, functools.partial(read, row, emitter), direction)
        too_near = f"is only {distance[row, emitter]:.2f} m away, and others are farther"
        entries.append(entry.left_out(too_near) if near[row, emitter] else entry)
    heard_from, faced = (
        counted(int(loudspeakers.max()), "loudspeaker"),
        counted(len(set(turns)), "way"),
    )
    kind = f"a SOFA file of {heard_from}, with the head facing {faced}"
    return Listing(kind, entries, unchosen=int(np.sum(~chosen)))


def _numbered(places: Float[np.ndarray, "n 3"]) -> np.ndarray:
    """Number the distinct places from 1, in the order in which they first come."""
    _, first, which = np.unique(
        places.round(3) + 0.0, axis=0, return_index=True, return_inverse=True
    )
    return 1 + first.argsort().argsort()[which.ravel()]


def _chosen(
    path: Path, options: ImportOptions, loudspeakers: np.ndarray, turns: np.ndarray
) -> np.ndarray:
    chosen = np.ones(loudspeakers.shape, bool)
    if options.loudspeakers:
        require(
            set(options.loudspeakers) <= set(loudspeakers.flat),
            f"{path}: has {counted(int(loudspeakers.max()), 'loudspeaker')}. Choose "
            "--loudspeakers among those, counting from 1.",
        )
        chosen &= np.isin(loudspeakers, options.loudspeakers)
    if options.head_turns:
        alike = np.abs(wrapped(turns[..., None] - options.head_turns)) <= _SAME_TURN_DEG
        there = np.unique(turns)
        require(
            alike.any((0, 1)).all(),
            f"{path}: has {counted(len(there), 'turn')} of the head, from {there[0]:g} to "
            f"{there[-1]:g} degrees, but not all that --head-turns names. Choose among those.",
        )
        chosen &= alike.any(-1)
    return chosen
