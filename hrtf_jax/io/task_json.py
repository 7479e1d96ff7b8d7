"""`task.json` is what a task says about its recording."""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

from hrtf_jax.dsp.directions import (
    MAX_TOLERANCE_DEG,
    MAX_TURN_ELEVATION_DEG,
    Direction,
    NominalDirection,
    Tracked,
    Turn,
)
from hrtf_jax.errors import InputError, about, require
from hrtf_jax.io.text import as_text, read_text, shown, unknown_key_message, whole_number

TASK_FORMAT = 1
EXAMPLE = '{"azimuth_deg": 30, "elevation_deg": 0}'
TURN_EXAMPLE = '{"motion": "turn", "elevation_deg": 0}'
TRACKED_EXAMPLE = '{"motion": "tracked", "azimuth_deg": 0, "elevation_deg": 20}'
TOLERANCE_KEY = "azimuth_tolerance_deg"
_KEYS = (
    *Direction._fields,
    TOLERANCE_KEY,
    "motion",
    "turned",
    "tracker",
    "channels",
    "comment",
    "format_version",
)


class Description(NamedTuple):
    direction: Direction | Turn
    channels: tuple[int, int] | None = None  # Of the left and the right ear, counted from 1.
    tracker: str | None = None  # What `read_head_log` takes.


def read_description(path: Path) -> Description:
    text = read_text(path)
    with about(path):
        values = _parsed(text)
        require(isinstance(values, dict), f"is not a JSON object. Write it as {EXAMPLE}.")
        for key in values:
            if key not in _KEYS:
                raise InputError(unknown_key_message(key, _KEYS))
        version = values.get("format_version", TASK_FORMAT)
        require(
            whole_number(version) == TASK_FORMAT,
            f"has format version {shown(version)}, and this hrtf_jax reads version {TASK_FORMAT}. "
            "Upgrade hrtf_jax.",
        )
        direction, tracker = _direction_in(values), values.get("tracker")
        require(
            tracker is None or isinstance(direction, Tracked),
            f"names a tracker, but is no tracked take. Write one as {TRACKED_EXAMPLE}.",
        )
        if tracker is not None:
            tracker = ",".join(map(as_text, tracker if isinstance(tracker, list) else [tracker]))
        return Description(direction, checked_channels(values.get("channels")), tracker)


def described(direction: Direction | Turn) -> dict[str, Any]:
    """Give a direction as `task.json` holds it."""
    values = {key: value for key, value in direction._asdict().items() if value is not None}
    if isinstance(direction, Turn):
        return {"motion": "tracked" if isinstance(direction, Tracked) else "turn"} | values
    return values | ({TOLERANCE_KEY: direction.tolerance_deg} if direction.tolerance_deg else {})


def stated_direction(values: dict[str, Any]) -> Direction:
    """Read a still take's direction as `described` gives it."""
    azimuth, elevation = map(values.get, Direction._fields)
    return checked_direction(azimuth, elevation, values.get(TOLERANCE_KEY, 0))


def stated_turn(values: dict[str, Any], motion: str) -> Turn:
    """Read a turn, or a tracked take without its log, as `described` gives it."""
    kind = Tracked if motion == "tracked" else Turn
    return kind(**{key: values[key] for key in Turn._fields if key in values})


def checked(direction: Direction | Turn) -> Direction | Turn:
    if isinstance(direction, Turn):
        return checked_turn(direction)
    return checked_direction(*direction, getattr(direction, "tolerance_deg", 0))


def checked_turn(turn: Turn) -> Turn:
    azimuth, elevation = checked_direction(turn.azimuth_deg, turn.elevation_deg)
    require(
        abs(elevation) <= MAX_TURN_ELEVATION_DEG or isinstance(turn, Tracked),
        f"the elevation is {elevation:g}, where the two ears hear too little of a turn. Keep the "
        f"loudspeaker within {MAX_TURN_ELEVATION_DEG} degrees of ear level, or record still takes.",
    )
    turned = _choice("turned", turn.turned, ("left", "right"))
    return turn._replace(elevation_deg=elevation, azimuth_deg=azimuth, turned=turned)


def checked_direction(azimuth_deg: Any, elevation_deg: Any, tolerance_deg: Any = 0) -> Direction:
    """Read numbers, or numbers as text, and bring the azimuth into [0, 360)."""
    azimuth, elevation = (
        _degrees("azimuth", azimuth_deg, 360),
        _degrees("elevation", elevation_deg, 90),
    )
    place = round(azimuth % 360, 6) % 360, elevation + 0.0
    tolerance = abs(_degrees("azimuth's tolerance", tolerance_deg, MAX_TOLERANCE_DEG))
    return NominalDirection(*place, tolerance) if tolerance else Direction(*place)


def checked_channels(channels: Any) -> tuple[int, int] | None:
    if channels is None:
        return None
    numbers = (
        [whole_number(str(one)) for one in channels] if isinstance(channels, list | tuple) else []
    )
    require(
        len(numbers) == len(set(numbers) - {0, -1}) == 2,
        f"the channels are {shown(channels)}. Give the left ear's and the right ear's, "
        "counting from 1, such as [3, 4].",
    )
    return numbers[0], numbers[1]


def _parsed(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"is not valid JSON ({error}). Write it as {EXAMPLE}, with straight quotes, a decimal "
            "point, and no comment, code fence or trailing comma."
        ) from error


def _direction_in(values: dict[str, Any]) -> Direction | Turn:
    motion = _choice("motion", values.get("motion"), ("still", "turn", "tracked")) or "still"
    turning = motion != "still"
    require(
        turning or values.get("turned") is None,
        f"says which way the listener turned, but is a still take. Write a turn as {TURN_EXAMPLE}.",
    )
    for key in ["elevation_deg"] if turning else Direction._fields:
        example = {"turn": TURN_EXAMPLE, "tracked": TRACKED_EXAMPLE}.get(motion, EXAMPLE)
        require(key in values, f"the direction lacks '{key}'. Write it as {example}.")
    if not turning:
        return stated_direction(values)
    require(
        TOLERANCE_KEY not in values,
        f"is a turn, which finds its own azimuths. Drop '{TOLERANCE_KEY}'.",
    )
    return checked_turn(stated_turn(values, motion))


def _choice(name: str, value: Any, choices: tuple[str, ...]) -> Any:
    word = value if value is None else str(value).strip().lower()
    require(
        word is None or word in choices,
        f"'{name}' is {shown(value)}. Give {' or '.join(map(json.dumps, choices))}.",
    )
    return word


def _degrees(name: str, value: Any, limit: int) -> float:
    try:
        number = float(str(value).strip().removesuffix("°").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = math.nan
    require(
        abs(number) <= limit,
        f"the {name} is {shown(value)}. Give degrees from -{limit} to {limit}, such as 30 or "
        "-12.5.",
    )
    return number


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        name = key.strip().lower()
        require(values.setdefault(name, value) is value, f"gives {shown(name)} twice. Keep one.")
    return values
