"""This reads a frequency response from a text file, as makers and programs write it."""

import itertools
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.errors import InputError, require
from hrtf_jax.io.text import read_text

CURVE_SUFFIXES = frozenset({".txt", ".cal", ".frd", ".csv", ".tsv", ".mic"})
_MAX_CURVE_BYTES = 20_000_000  # A measuring program may export every bin of a long transform.
# Chosen by what they mean, and not tuned.
_COVERED_HZ = (1_000, 4_000)  # A curve that does not span these has other units or columns.
_MAX_RANGE_DB, _MAX_LEVEL_DB, _MAX_HZ = 200, 300, 1e6
# A microphone's phase spans some 7 degrees for each decibel. Another level would span about 1.
_LIKE_A_LEVEL = (1 / 3, 2)
_LONGEST_HEADER = 2_000
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(?:(k)(?:hz)?|hz|db|°)?", re.I)
_SPACED_UNIT = re.compile(r"(?<=\d) (?=(?:k?hz|k|db)\b)", re.I)
# With both marks in one number, the first can only set thousands apart.
_THOUSANDS = re.compile(r"\d{1,3}(?:(?:,\d{3})+\.|(?:\.\d{3})+,)\d+")
# Words in the names of columns.
_FREQUENCY = r"fr[eé][qck]\w*|k?hz|^f"
_NO_LEVEL = r"phase|fase|deg\w*|grad|rad\w*|angle|error|target|equali[sz]\w*|eq|thd|std|coherence"
_AMPLITUDE = r"(?!.*\bdb).*\b(?:[mμu]?v|volts?|pa|lin|linear|ratio|factor)\b"  # And not in dB.
_SIDES = (
    r"l|left|links|gauche|(?:ch|channel|mic) ?1",
    r"r|right|rechts|droite?|(?:ch|channel|mic) ?2",
)
# In this order, these narrow down which of several columns is the level as it was measured.
_LEVELS = (r"raw", r"db\w*|spl|mag\w*|level|gain|amp\w*|response|pegel", r"^(?!.*smooth).+")


class _Row(NamedTuple):
    line_number: int
    text: str
    numbers: list[float]
    fields: int


class _Columns(NamedTuple):
    frequency: int = 0
    levels: tuple[int, ...] = (1,)
    hertz: float = 1.0  # In a unit of the frequency.
    most: int = 3  # Numbers on a line.
    linear: bool = False  # Whether the levels are amplitudes, such as mV/Pa.


def read_curve(path: Path) -> tuple[Float[np.ndarray, "n"], Float[np.ndarray, "sides n"]]:
    """Read rising frequencies in Hz, and the levels in dB of one curve, or of left and right."""
    titles, rows = _lines(path)
    named = (_named_columns(path, title, rows) for title in reversed(titles))
    columns = next(filter(None, named), None) or _usual_columns(path, rows)
    used = [columns.frequency, *columns.levels]
    most_fields = max(row.fields for row in rows)
    for row in rows:
        # With a later value missing, only the first two are sure to be in their places.
        whole = row.fields == most_fields or (max(used) == 1 and row.text[0] not in ",;")
        if not (whole and max(used) < len(row.numbers) <= columns.most):
            raise _bad_line(path, row)
    table = np.array([[row.numbers[column] for column in used] for row in rows])
    table = table if table[0, 0] < table[-1, 0] else table[::-1]
    hz, level_db = columns.hertz * table[:, 0], table[:, 1:].T
    if columns.linear:
        require(
            (level_db > 0).all(),
            f"{path}: its header names amplitudes, but not all are above zero. If they are "
            "decibels, call their column dB.",
        )
        level_db = 20 * np.log10(level_db)
    require(
        np.isfinite(table).all() and hz[0] >= 0 and (hz[1:] >= hz[:-1]).all(),
        f"{path}: has frequencies that are not in order. Give one curve, with Hz in the first "
        "column and no separator between thousands.",
    )
    require(
        hz[0] <= _COVERED_HZ[0]
        and _COVERED_HZ[1] <= hz[-1] < _MAX_HZ
        and np.abs(level_db).max() < _MAX_LEVEL_DB
        and np.ptp(level_db) < _MAX_RANGE_DB,
        f"{path}: runs from {hz[0]:g} to {hz[-1]:g} Hz and from {level_db.min():g} to "
        f"{level_db.max():g} dB. Give Hz, then dB, over the audible range.",
    )
    return hz, level_db


def _lines(path: Path) -> tuple[list[str], list[_Row]]:
    """Give the lines above the numbers, and the lines that begin with a number."""
    titles: list[str] = []
    rows: list[_Row] = []
    text = unicodedata.normalize("NFKC", read_text(path, _MAX_CURVE_BYTES))
    for number, line in enumerate(text.splitlines(), 1):
        fields = _fields(line)
        found = list(itertools.takewhile(bool, map(_NUMBER.fullmatch, fields)))
        numbers = [float(one[1]) * (1_000 if one[2] else 1) for one in found if one]
        row = _Row(number, line, numbers, len(fields))
        begun, next_too = (bool(re.match(r"\W*\d", "".join(fields[at:]))) for at in (0, 1))
        if not rows and _has_unit(row) and len(numbers) < len(fields):  # As "1 kHz 12 mV/Pa".
            titles.append(line)
        elif len(numbers) > 1:
            rows.append(row)
        # A title may begin with a serial number, but then goes on with a word.
        elif (numbers and (rows or next_too)) or (rows and begun and next_too):
            raise _bad_line(path, row)
        elif not rows:
            titles.append(line)
    steps = np.diff([row.numbers[0] for row in rows[:3]])
    if len(steps) == 2 and _has_unit(rows[0]) and steps.prod() < 0:  # As "1 kHz 94 dB".
        del rows[0]
    require(rows, f"{path}: has no line of Hz and dB, such as 1000 -0.3. Give a calibration curve.")
    return titles, rows


def _has_unit(row: _Row) -> bool:
    return bool(re.match(r"\W*[\d.,]+ ?(k?hz|k|db)\b", row.text, re.I))


def _named_columns(path: Path, title: str, rows: list[_Row]) -> _Columns | None:
    """Find the columns by name, or give None if this line is no header of these rows."""
    names = _names(title, rows[0].fields)
    every, usual = list(range(len(names))), rows[0].fields <= _Columns().most
    # Unless a line opens with the frequency's name alone, it may be a title: "0 deg, 94 dB".
    headed = bool(names and re.fullmatch(rf"(?:{_FREQUENCY})(?: k?hz)?", names[0]))
    numbered = any(name[:1].isdigit() for name in names)
    if usual and numbered and not headed:
        return None

    def having(words: str, among: list[int]) -> list[int]:
        return [n for n in among if re.search(rf"\b(?:{words})\b", names[n])]

    def course(column: int) -> list[float]:
        return [row.numbers[column] for row in rows if column < len(row.numbers)]

    def hertz(column: int) -> float:
        return 1_000 if "khz" in names[column] else 1

    high = [n for n in every if hertz(n) * max(course(n), default=0) >= _COVERED_HZ[0]]
    frequencies = having(_FREQUENCY, high)
    # The frequency may be named in any language if it comes first, and the two sides follow it.
    if not frequencies and not all(having(side, every[1:]) for side in _SIDES):
        return None
    frequencies = frequencies or [0]
    others = [n for n in every if names[n] and n not in frequencies + having(_NO_LEVEL, every)]
    sides = [having(side, others) for side in _SIDES]
    levels = []
    for choices in sides if all(sides) and sides[0] != sides[1] else [others]:
        for words in _LEVELS:
            choices = having(words, choices) or choices
        levels.append(choices)
    if any(len(one) != 1 for one in levels) or any(
        course(n) != course(frequencies[0]) for n in frequencies
    ):
        # A line that does not quite fit these few columns may as well be a title.
        require(
            usual
            and not numbered
            and (len(names) > rows[0].fields or not re.search(r"[\t;,|]", title)),
            f"{path}: its columns are {', '.join(names)[:200]}, and it is not clear which to use. "
            "Keep one called frequency, and one called dB, or two called left and right.",
        )
        return None
    chosen = tuple(one for (one,) in levels)
    linear = any(re.match(_AMPLITUDE, names[one]) for one in chosen)
    return _Columns(frequencies[0], chosen, hertz(frequencies[0]), len(names), linear)


def _usual_columns(path: Path, rows: list[_Row]) -> _Columns:
    """Take them for Hz, dB and perhaps degrees, unless those could be the other ear's decibels."""
    if path.suffix.lower() != ".frd" and all(len(row.numbers) == 3 for row in rows):
        _, second, third = np.ptp([row.numbers for row in rows], 0)
        require(
            not _LIKE_A_LEVEL[0] * second < third < _LIKE_A_LEVEL[1] * second,
            f"{path}: has a third column that could be a phase or a second curve. Name the columns "
            "in a first line: frequency, left and right, or frequency, dB and phase.",
        )
    return _Columns()


def _names(title: str, count: int) -> list[str]:
    """Give `count` plain names in lower case, or more if the last columns are empty."""
    line = title[:_LONGEST_HEADER].lower().strip(" *#/%\r")
    marked = [re.split(rf'{re.escape(mark)}(?=(?:[^"]*"[^"]*")*[^"]*$)', line) for mark in "\t;,|"]
    # A unit belongs to the name before it.
    spaced = [re.split(r"\s+(?![\s(\[]|k?hz\b)", line), line.split()]
    for parts in marked + spaced:
        names = [" ".join(re.findall(r"[^\W_]+", part.replace("°", " deg "))) for part in parts]
        while names and not names[-1]:
            names.pop()
        # A column with no name may be an empty one, or may number the rows.
        while len(names) > count and not names[0]:
            names.pop(0)
        if len(names) == count or (len(names) > count and parts in marked):
            return names
    return []


def _fields(line: str) -> list[str]:
    """Give a line's values with decimal points, without any comment after them."""
    text = re.split(r"[#*]|//", line)[0].replace("\N{MINUS SIGN}", "-").strip().strip(",;")
    text = _SPACED_UNIT.sub("", text)
    quoted = re.sub(r'"([^"]*)"', lambda value: _with_point(value[1]), text).strip()
    spaced = re.split(r"\s*[;|]\s*|\s*,\s+|\s+,|\s+", quoted)
    # Commas that are left are decimal, if something else separates the values.
    if len(spaced) > 1:
        return [_with_point(field) for field in spaced]
    return quoted.split(",")


def _with_point(field: str) -> str:
    grouped = _THOUSANDS.fullmatch(field)
    return (re.sub(r"[.,](?=.*[.,])", "", field) if grouped else field).replace(",", ".")


def _bad_line(path: Path, row: _Row) -> InputError:
    return InputError(
        f"{path}: line {row.line_number} is {row.text.strip()[:60]!r}. Give Hz, dB and perhaps "
        "degrees on each line, such as 1000 -0.3, or a number under each name of a header."
    )
