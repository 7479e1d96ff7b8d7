"""This reads a direction from a name: a loudspeaker's, or a file's in one of many spellings."""

import re
from collections.abc import Sequence
from pathlib import PurePath

from hrtf_jax.dsp.directions import Direction, NominalDirection
from hrtf_jax.errors import InputError, require
from hrtf_jax.io.task_json import checked_direction

# People put the back ones anywhere from 110 degrees on.
LOUDSPEAKERS = {
    "FL": NominalDirection(30),
    "FR": NominalDirection(330),
    "FC": NominalDirection(0),
    "SL": NominalDirection(90),
    "SR": NominalDirection(270),
    "BL": NominalDirection(150, tolerance_deg=40),
    "BR": NominalDirection(210, tolerance_deg=40),
}
_OTHER_NAMES = {"RL": "BL", "RR": "BR", "L": "FL", "R": "FR", "C": "FC"}

_NUMBER = r"(?:[-+]|(?<![a-z])(?:m|neg|minus))?\d+(?:[.,]\d+)?"
_LABELLED = r"(?<![a-z])(?:{})[ _=]?((?:m|neg|minus)?" + _NUMBER + ")"
_AZIMUTH, _ELEVATION = "azimuth|azim|azi|az", "elevation|elev|ele|el"
_BOTH = (
    rf"(?<![a-z])e(?P<up>{_NUMBER})[ _]?a(?P<round>{_NUMBER})",  # ASH
    rf"(?<![a-z])a(?P<round>{_NUMBER})[ _]?e(?P<up>{_NUMBER})",
    rf"(?<![\d.,])(?P<up>{_NUMBER})e(?P<round>\d+)a(?![a-z])",  # MIT
    r"_t(?P<round>\d{3})_p(?P<up>\d{3})",  # LISTEN
    rf"(?<![\d.,])(?P<round>{_NUMBER})(?:{_AZIMUTH})[ _](?P<up>{_NUMBER})(?:{_ELEVATION})(?![a-z])",
)
_DEGREES = rf"({_NUMBER})[ _]?(?:°|deg(?:rees?)?(?![a-z]))"
_MEASURE = rf"{_NUMBER} ?(?:db|k|k?hz|[cm]?m|m?s|sec|bits?|ppm|%)(?![a-z])"
_TURN = rf"(?<![a-z])(?:head|hato|yaw|turn|rot|rotation|view)[ _=]?{_NUMBER}"
_HEIGHT = r"(?<![a-z])(?:[a-z]|up(?:per)?|down|high|low(?:er)?|top|bottom|above|below)(?![a-z])"
_REMEDY = "give its direction in --directions"


def loudspeaker_called(word: str) -> str | None:
    name = _OTHER_NAMES.get(word.upper(), word.upper())
    return name if name in LOUDSPEAKERS else None


def directions_in(paths: Sequence[PurePath]) -> list[Direction | str]:
    """Give each relative path's direction, or the reason why its name does not tell it.

    A number with no label is the azimuth only if nothing else tells the files apart.
    """
    found: list[Direction | str | None] = []
    for path in paths:
        try:
            found.append(_labelled(path))
        except InputError as error:
            found.append(str(error))
    bare = [path for path, one in zip(paths, found, strict=True) if one is None]
    shapes = {re.sub(_NUMBER, "", _plain(str(one))) for one in bare if re.search(r"\d", one.stem)}
    return [one or _bare(path, len(shapes) == 1) for path, one in zip(paths, found, strict=True)]


def _labelled(path: PurePath) -> Direction | None:
    stem = _plain(path.stem)
    require(not re.search(_TURN, stem), f"its name holds a turn of the head: {_REMEDY}")
    for pattern in _BOTH:
        if both := re.search(pattern, stem):
            return _direction(both["round"], both["up"])
    labelled = _LABELLED.format(_ELEVATION)
    up = re.search(labelled, stem) or re.search(labelled, _plain(str(path.parent)))
    rest = re.sub(labelled, " ", stem)
    azimuths = re.findall(_LABELLED.format(_AZIMUTH), rest) or re.findall(_DEGREES, rest)
    if len(azimuths) == 1:
        others = re.sub(f"{_LABELLED.format(_AZIMUTH)}|{_DEGREES}", " ", rest)
        require(up or not re.search(_HEIGHT, others), f"its name may hold a height: {_REMEDY}")
        return _direction(azimuths[0], up[1] if up else "0")
    words = [word for word in re.findall("[a-z]+", stem) if len(word) > 1 or word == stem]
    named = {name for word in words if (name := loudspeaker_called(word))}
    return LOUDSPEAKERS[named.pop()] if len(named) == 1 and not (up or azimuths) else None


def _bare(path: PurePath, is_alone: bool) -> Direction | str:
    stem = re.sub(_MEASURE, " ", _plain(path.stem))
    numbers = re.findall(_NUMBER, stem)
    if not numbers:
        return f"its name holds no direction: {_REMEDY}"
    if len(numbers) > 1 or not is_alone or re.search(_HEIGHT, re.sub(_NUMBER, " ", stem)):
        return f"its name does not say which part is the azimuth, and which the height: {_REMEDY}"
    if re.search(_ELEVATION.join((r"(?<![a-z])(?:", r")(?![a-z])")), _plain(str(path))):
        return f"its name holds no azimuth: {_REMEDY}"
    try:
        return _direction(numbers[0], "0")
    except InputError as error:
        return str(error)


def _direction(azimuth: str, elevation: str) -> Direction:
    around, up = (
        float(re.sub("^[a-z]+", "-", one).replace(",", ".")) for one in (azimuth, elevation)
    )
    up -= 360 * (up >= 270)
    require(abs(around) <= 360 and abs(up) <= 90, f"its name holds no possible angles: {_REMEDY}")
    return checked_direction(around, up)


def _plain(name: str) -> str:
    return name.lower().replace("\N{MINUS SIGN}", "-")
