"""This reads a table of directions, as a spreadsheet saves it."""

import csv
import io
import re
import unicodedata
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from hrtf_jax.dsp.directions import Direction
from hrtf_jax.errors import InputError, about, require
from hrtf_jax.importing.entries import Entry
from hrtf_jax.importing.names import LOUDSPEAKERS, loudspeaker_called
from hrtf_jax.io.task_json import checked_direction
from hrtf_jax.io.text import read_text, shown

Lines = list[tuple[int, list[str]]]  # Each with its number and its cells.

_COLUMNS = {
    "file": r"file\w*|names?|paths?|wav|(loud)?speakers?|channels?|plays?|takes?",
    "azimuth": r"az(i|im|imuths?|imut)?",
    "elevation": r"el(e|ev|evations?)?",
    "tolerance": r"tolerance",
}
_EXAMPLE = "Give the columns file, azimuth and elevation in degrees, such as left.wav,90,0."
_LIKE_A_HEIGHT = r"^el|height|pitch|polar|theta|incl|alt|vert|h.he"
_SKIPPED = ("x", "skip")
_MAX_BYTES = 20_000_000


class Row(NamedTuple):
    line: int
    file: str
    direction: Direction | None  # None for one that is to be left out.


def read_directions(path: Path) -> list[Row]:
    """Read the rows. An azimuth may also be a loudspeaker's name, or X to leave that one out."""
    text = read_text(path, _MAX_BYTES).replace("\0", "")
    with about(path):
        try:
            tables = [_cells(text, mark) for mark in ",;\t| "]
        except csv.Error as error:
            raise InputError(f"is not a table ({error}). {_EXAMPLE}") from error
        headed = [one for lines in tables if (one := _under_header(lines))]
        if headed:
            columns, header, lines = max(headed, key=lambda one: len(one[0]))
            _require_plain(columns, header, lines)
        else:
            columns, lines = _unheaded(tables)
        require(lines, f"has no rows. {_EXAMPLE}")
        return [_row(number, cells, columns) for number, cells in lines]


def with_directions(entries: list[Entry], path: Path) -> list[Entry]:
    """Give each entry that a row names that row's direction, whatever its own name says."""
    places: dict[str, set[int]] = {}
    for place, entry in enumerate(entries):
        file = PureWindowsPath(entry.origin)  # It takes either slash.
        for key in (file.as_posix(), file.name, file.stem, entry.name) if entry.read else ():
            places.setdefault(_plain(key), set()).add(place)
    entries = list(entries)
    named: set[int] = set()
    for line, name, direction in read_directions(path):
        file = PureWindowsPath(name)
        keys = map(_plain, (file.as_posix(), file.name))
        found = next((places[key] for key in keys if key and key in places), set())
        require(
            len(found) == 1 and not found & named,
            f"{path}: line {line} names {shown(name)}, which "
            + ("is not one file or loudspeaker alone" if found else "is not among the measurements")
            + ". Give each its row, with the name spelt as it is, and save the table as UTF-8.",
        )
        named |= found
        (place,) = found
        entries[place] = directed(entries[place], direction)
    return entries


def directed(entry: Entry, direction: Direction | None) -> Entry:
    if direction is None:
        return entry.left_out("is marked to be skipped")
    return entry._replace(direction=direction, note=entry.note * (entry.direction is not None))


def _plain(name: str) -> str:
    """Systems differ in letter case, and in how they store an accent."""
    return unicodedata.normalize("NFKC", name).casefold()


def _cells(text: str, separator: str) -> Lines:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    return [(number, cells) for number, cells in lines if any(cells)]


def _under_header(lines: Lines) -> tuple[dict[str, int], list[str], Lines] | None:
    """Find the first line that names the columns. Titles may stand above it."""
    for place, (_, cells) in enumerate(lines):
        names = [" ".join(re.findall(r"[^\W_]+", cell.lower())) for cell in cells]
        columns: dict[str, int] = {}
        for number, name in enumerate(names):
            unit = r"( (in )?(deg|degrees?|angle|name))*"
            kinds = (
                kind for kind, words in _COLUMNS.items() if re.fullmatch(f"({words}){unit}", name)
            )
            columns.setdefault(next(kinds, ""), number)
        columns.pop("", None)
        if "azimuth" in columns:
            rows = [one for one in lines[place + 1 :] if not _is_remark(one[1], cells)]
            return columns, cells, rows
    return None


def _require_plain(columns: dict[str, int], header: list[str], lines: Lines) -> None:
    """Refuse what would else be misread: a height by another name, or a decimal comma's split."""
    for name in header if "elevation" not in columns else ():
        require(
            not re.search(_LIKE_A_HEIGHT, name.lower()),
            f"the column {shown(name)} may be the elevation. Call it so, and give degrees.",
        )
    for number, cells in lines:
        require(
            not any(cells[len(header) :]),
            f"line {number}: has more cells than the header. Put a name or a number that holds a "
            "comma in quotes.",
        )


def _is_remark(cells: list[str], header: list[str]) -> bool:
    return cells[0].startswith("#") or cells == header


def _unheaded(tables: list[Lines]) -> tuple[dict[str, int], Lines]:
    """With no header, a file's name may come first, and the azimuth and the elevation follow."""
    # A comma may be a decimal mark, so it separates only if nothing else does.
    kept = [[one for one in lines if not _is_remark(one[1], [])] for lines in tables]
    others = [one for one in kept[1:4] if one and all(len(cells) > 1 for _, cells in one)]
    lines = others[0] if others else kept[0]
    first = int(
        any(
            len(cells) > 1 and not re.match(r"[-+\N{MINUS SIGN}]?[\d.,]+°?$", cells[0])
            for _, cells in lines
        )
    )
    require(
        all(len([*filter(None, cells)]) <= first + 2 for _, cells in lines),
        f"has no header, and it is not clear which column is which. {_EXAMPLE}",
    )
    return ({"file": 0} if first else {}) | {"azimuth": first, "elevation": first + 1}, lines


def _row(line: int, cells: list[str], columns: dict[str, int]) -> Row:
    values = {name: cells[at] if at < len(cells) else "" for name, at in columns.items()}
    azimuth, file = values["azimuth"], values.get("file", "")
    if azimuth.lower() in _SKIPPED:
        return Row(line, file, None)
    nominal = LOUDSPEAKERS.get(loudspeaker_called(azimuth) or "")
    given = azimuth, values.get("elevation", ""), values.get("tolerance", "")
    usual = (*nominal, nominal.tolerance_deg) if nominal else ("", 0, 0)
    numbers = [
        one.replace(",", ".").lstrip("'") or default
        for one, default in zip(given, usual, strict=True)
    ]
    with about(f"line {line}"):
        return Row(
            line, file, checked_direction(nominal[0] if nominal else numbers[0], *numbers[1:])
        )
