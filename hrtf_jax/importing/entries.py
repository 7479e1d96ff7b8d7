"""Every reader lists what it found as entries, whose samples are read only when they are needed."""

from collections.abc import Callable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from hrtf_jax.core import Audio
from hrtf_jax.dsp.directions import Direction, Turn

Reading = Callable[[], tuple[Audio, Audio | None]]  # A recording and its source, or a response.
SLAB_SAMPLES = 1 << 24  # That are read at a time from a file of many responses.


class Entry(NamedTuple):
    """An entry is a file, or a part of one. It is left out if it lacks samples or a direction."""

    origin: str  # Where it is, within what was given.
    read: Reading | None = None
    direction: Direction | Turn | None = None
    note: str = ""  # Why it is left out, or else what the user should know of it.
    name: str = ""  # Of its task, which by default is named after its direction.
    is_equipment: bool = False  # Such a take needs no direction.
    beside: tuple[Path, ...] = ()  # Files to copy into its task.

    @property
    def is_usable(self) -> bool:
        return self.read is not None and (self.is_equipment or self.direction is not None)

    def left_out(self, reason: str) -> "Entry":
        return self._replace(read=None, note=reason)


class Listing(NamedTuple):
    kind: str  # What the input was taken to be, as a noun with its article.
    entries: list[Entry]
    # The entries under other layouts that the file could have, by the flag that chooses each.
    rivals: Mapping[str, list[Entry]] = MappingProxyType({})
    unchosen: int = 0  # Entries that the options ruled out, and that are not listed.
