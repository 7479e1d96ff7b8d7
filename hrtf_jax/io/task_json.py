"""`task.json`: what a task says about its recording."""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

from hrtf_jax.dsp.directions import Direction
from hrtf_jax.errors import InputError, require
from hrtf_jax.io.text import read_text, unknown_key_message

TASK_FORMAT = 1
EXAMPLE = '{"azimuth_deg": 30, "elevation_deg": 0}'
_KEYS = ("azimuth_deg", "elevation_deg", "channels", "comment", "format_version")


class Description(NamedTuple):
    direction: Direction
    channels: tuple[int, int] | None = None  # Of the left and the right ear, counted from 1.


def read_description(path: Path) -> Description:
    text = read_text(path)
    try:
        values = json.loads(text, object_pairs_hook=_without_repeats)
        require(isinstance(values, dict), f"is not a JSON object. Write it as {EXAMPLE}.")
        for key in values:
            require(key in _KEYS, unknown_key_message(key, _KEYS))
        version = values.get("format_version", TASK_FORMAT)
        require(
            version == TASK_FORMAT,
            f"has format version {version!r}, and this hrtf_jax reads version {TASK_FORMAT}. "
            "Upgrade hrtf_jax.",
        )
        for key in Direction._fields:
            require(key in values, f"the direction lacks '{key}'. Write it as {EXAMPLE}.")
        direction = checked_direction(values["azimuth_deg"], values["elevation_deg"])
        return Description(direction, checked_channels(values.get("channels")))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: is not valid JSON ({error}). Write it as {EXAMPLE}, with straight quotes, "
            "a decimal point, and no comment, code fence or trailing comma."
        ) from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def checked_direction(azimuth_deg: Any, elevation_deg: Any) -> Direction:
    """Numbers, or numbers as text, with the azimuth brought into [0, 360)."""
    azimuth, elevation = (
        _degrees("azimuth", azimuth_deg, 360),
        _degrees("elevation", elevation_deg, 90),
    )
    return Direction(round(azimuth % 360, 6) % 360, elevation + 0.0)


def checked_channels(channels: Any) -> tuple[int, int] | None:
    if channels is None:
        return None
    texts = (
        [str(one).strip().removesuffix(".0") for one in channels]
        if isinstance(channels, list | tuple)
        else []
    )
    numbers = [int(text) for text in texts if text.isdecimal() and len(text) < 5]
    require(
        len(texts) == len(set(numbers) - {0}) == 2,
        f"the channels are {channels!r}. Give the left ear's and the right ear's, counting from 1, "
        "such as [3, 4].",
    )
    return numbers[0], numbers[1]


def _degrees(name: str, value: Any, limit: int) -> float:
    try:
        number = float(str(value).strip().removesuffix("°").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = math.nan
    require(
        abs(number) <= limit,
        f"the {name} is {value!r}. Give degrees from -{limit} to {limit}, such as 30 or -12.5.",
    )
    return number


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        name = key.strip().lower()
        require(values.setdefault(name, value) is value, f"gives '{name}' twice. Keep one.")
    return values
