"""This reads a file of many channels: HeSuVi's, Impulcifer's or the SoundScape Renderer's."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import get_args

from hrtf_jax.core import Audio
from hrtf_jax.dsp.directions import Direction
from hrtf_jax.errors import require
from hrtf_jax.importing.entries import SLAB_SAMPLES, Entry, Listing
from hrtf_jax.importing.names import LOUDSPEAKERS
from hrtf_jax.importing.options import Layout
from hrtf_jax.io.audio import header_of, read_channels

Pairs = dict[str, tuple[int, int]]  # Each loudspeaker's channels, from 0, the left ear's first.

_HESUVI: Pairs = {
    **{"FL": (0, 1), "SL": (2, 3), "BL": (4, 5), "FC": (6, 13)},
    **{"FR": (8, 7), "SR": (10, 9), "BR": (12, 11)},
}
_IMPULCIFER = ("FL", "FR", "FC", "LFE", "BL", "BR", "SL", "SR")  # Its early releases have no LFE.
_COUNTS: dict[Layout, tuple[int, ...]] = {
    "hesuvi": (14, 7),
    "impulcifer": (16, 14),
    "ssr-hrirs": (720,),
    "ssr-brirs": (720,),
}
_IN_NAMES = {
    "hesuvi": "hesuvi",
    "impulcifer": "responses",
    "ssr-hrirs": "hrir",
    "ssr-brirs": "brir",
}
_KINDS = {
    "hesuvi": "a file for HeSuVi. Most are equalised for headphones, and a set keeps that colour",
    "impulcifer": "Impulcifer's responses",
    "ssr-hrirs": "the SoundScape Renderer's HRIRs, with a pair for each degree of the source",
    "ssr-brirs": "the SoundScape Renderer's BRIRs, with a pair for each degree of the head's turn",
}


def list_channels(path: Path, layout: Layout | None) -> Listing:
    header = header_of(path)
    possible = [one for one in get_args(Layout) if header.channels in _COUNTS[one]]
    require(
        possible,
        f"{path}: has {header.channels} channels, and the layouts that are known have 7, 14, 16 or "
        "720. Export a file of two channels for each direction, and import their folder.",
    )
    flags = " or ".join(f"--layout {one}" for one in possible)
    require(layout in (None, *possible), f"{path}: has {header.channels} channels. Give {flags}.")
    named = [one for one in possible if _IN_NAMES[one] in path.stem.lower()]
    # The two layouts of 720 channels differ only in their sense, which swapped ears would hide.
    require(
        layout or len(named) == 1 or header.channels not in _COUNTS["ssr-hrirs"],
        f"{path}: its name does not say whether the source or the head turns. Give {flags}.",
    )
    layout = layout or (named or possible)[0]
    width = 2 * max(SLAB_SAMPLES // max(header.frames, 1) // 2, len(_IMPULCIFER))
    slab = functools.lru_cache(1)(lambda first: read_channels(path, first, first + width))

    def read(pair: tuple[int, int]) -> tuple[Audio, None]:
        audio = slab(min(pair) // width * width)
        return audio._replace(samples=audio.samples[[one % width for one in pair]]), None

    entries = {one: _entries(one, header.channels, read) for one in possible}
    rivals = {f"--layout {one}": entries[one] for one in possible if one != layout}
    return Listing(_KINDS[layout], entries[layout], rivals)


def _entries(layout: Layout, count: int, read: Callable[..., tuple[Audio, None]]) -> list[Entry]:
    def entry(pair: tuple[int, int], direction: Direction | None, name: str = "") -> Entry:
        origin = f"channels {pair[0] + 1} and {pair[1] + 1}"
        return Entry(origin, functools.partial(read, pair), direction, name=name)

    if layout == "hesuvi":  # Its first half alone stands for a symmetric head.
        pairs = {name: (left % count, right % count) for name, (left, right) in _HESUVI.items()}
        note = "the head is symmetric" * (count == 7)
        return [entry(pairs[name], LOUDSPEAKERS[name], name)._replace(note=note) for name in pairs]
    in_order = [(left, left + 1) for left in range(0, count, 2)]
    if layout == "impulcifer":
        names = [name for name in _IMPULCIFER if name != "LFE" or count == 16]
        return [
            entry(pair, LOUDSPEAKERS[name], name)
            if name in LOUDSPEAKERS
            else entry(pair, None).left_out("is the bass channel")
            for name, pair in zip(names, in_order, strict=True)
        ]
    sense = 1 if layout == "ssr-hrirs" else -1
    return [entry(pair, Direction(sense * n % 360)) for n, pair in enumerate(in_order)]
