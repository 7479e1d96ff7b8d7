"""YAML overrides for settings, which are frozen dataclasses that hold the defaults."""

import dataclasses
import math
import typing
from pathlib import Path
from typing import Any, Literal, TypeVar

import yaml

from hrtf_jax.errors import InputError, require
from hrtf_jax.io.text import read_text, unknown_key_message

Settings = TypeVar("Settings")


def load_settings(defaults: Settings, path: Path | None) -> Settings:
    """`defaults` with the values in a YAML file put in their place."""
    if path is None:
        return defaults
    text = read_text(path)
    try:
        values = yaml.safe_load(text)
        return override(defaults, {} if values is None else values)
    except yaml.YAMLError as error:
        reason = " ".join(str(error).split())
        raise InputError(f"{path}: is not valid YAML ({reason}). Correct that line.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def override(defaults: Any, values: Any, section: str = "") -> Any:
    """`defaults` with the values of a nested mapping put in their place, checked by type."""
    where = f"in '{section.rstrip('.')}', " if section else ""
    require(isinstance(values, dict), f"{where}expected 'key: value' lines, not {values!r}.")
    types = typing.get_type_hints(type(defaults))
    changes = {}
    for given, value in values.items():
        key = str(given).strip().lower()
        if key not in types:
            raise InputError(where + unknown_key_message(str(given), types))
        if dataclasses.is_dataclass(types[key]):
            changes[key] = override(getattr(defaults, key), value, f"{section}{key}.")
        else:
            changes[key] = _convert(value, types[key], section + key)
    return dataclasses.replace(defaults, **changes)


def require_positive(settings: object, *names: str) -> None:
    for name in names:
        value = getattr(settings, name)
        require(value > 0, f"'{name}' is {value}. Set it above zero.")


def _convert(value: Any, kind: Any, name: str) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Literal:
        word = str(value).strip().lower()
        require(word in arguments, f"'{name}' is {value!r}. Use one of: {', '.join(arguments)}.")
        return word
    if origin is tuple:
        require(isinstance(value, list | tuple), f"'{name}' is {value!r}. Give a list: [a, b].")
        require(
            arguments[-1] is Ellipsis or len(value) == len(arguments),
            f"'{name}' has {len(value)} values. Give {len(arguments)}.",
        )
        return tuple(_convert(item, arguments[0], name) for item in value)
    if kind is bool:
        require(isinstance(value, bool), f"'{name}' is {value!r}. Use true or false.")
        return value
    try:
        number = float(str(value))  # YAML reads 5e-4 as text.
    except ValueError:
        number = math.nan
    require(
        math.isfinite(number) and (kind is float or number.is_integer()),
        f"'{name}' is {value!r}. Give a {'number' if kind is float else 'whole number'}.",
    )
    return kind(number)
