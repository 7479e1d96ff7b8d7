"""YAML files override settings, which are frozen dataclasses that hold the defaults."""

import dataclasses
import math
import textwrap
import typing
from pathlib import Path
from typing import Any, Literal, TypeVar

import yaml

from hrtf_jax.errors import InputError, about, require
from hrtf_jax.io.text import as_text, read_text, shown, unknown_key_message

Settings = TypeVar("Settings")
_REASON_CHARACTERS = 400
_TRUTHS = yaml.SafeLoader.bool_values  # As YAML would read them without their quotes.


def load_settings(defaults: Settings, path: str | Path | None) -> Settings:
    """Read a config file, as `--config` does.

    Args:
        defaults: Such as `Settings()` or `TrainingSettings()`.
        path: A YAML file of the keys to change, or None.

    Returns:
        `defaults` with the file's values in their place.

    Raises:
        InputError: For an unknown or a repeated key, or a value of the wrong kind or out of range.
    """
    if path is None:
        return defaults
    text = read_text(Path(path))
    try:
        values, tree = yaml.safe_load(text), yaml.compose(text, yaml.SafeLoader)
    except Exception as error:  # PyYAML lets many kinds through, as for a date that cannot be.
        reason = textwrap.shorten(str(error), _REASON_CHARACTERS, placeholder=" ...")
        raise InputError(f"{path}: is not valid YAML ({reason}). Correct that line.") from error
    with about(path):
        settings = override(defaults, values)
        _require_once_each(tree)
    return settings


def _require_once_each(node: yaml.Node | None) -> None:
    """Refuse a key that is repeated, of which YAML's readers keep only the last."""
    lines: dict[str, int] = {}
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        name, line = as_text(key.value).lower(), key.start_mark.line + 1
        require(
            name not in lines,
            f"gives {shown(name)} twice, on lines {lines.get(name)} and {line}. Make them one.",
        )
        lines[name] = line
        if name != "<<":  # What is merged in is there to be overridden.
            _require_once_each(value)


def override(defaults: Any, values: Any, section: str = "") -> Any:
    """Give `defaults` with the values of a nested mapping put in their place, checked by type."""
    values = {} if values is None else values  # All its keys may be commented out.
    where = f"in '{section.rstrip('.')}', " if section else ""
    require(isinstance(values, dict), f"{where}expected 'key: value' lines, not {shown(values)}.")
    types = typing.get_type_hints(type(defaults))
    changes = {}
    for given, value in values.items():
        key = as_text(given).lower()
        if key not in types:
            raise InputError(where + unknown_key_message(as_text(given), types))
        if dataclasses.is_dataclass(types[key]):
            changes[key] = override(getattr(defaults, key), value, f"{section}{key}.")
        else:
            changes[key] = _convert(value, types[key], section + key)
    return dataclasses.replace(defaults, **changes)


def require_positive(settings: object, *names: str) -> None:
    for name in names:
        value = getattr(settings, name)
        require(value > 0, f"'{name}' is {value}. Set it above zero.")


def require_fractions(settings: object, *names: str) -> None:
    for name in names:
        require(0 <= getattr(settings, name) < 1, f"Set '{name}' to at least 0 and below 1.")


def _convert(value: Any, kind: Any, name: str) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Literal:
        word = as_text(value).lower()
        require(
            word in arguments, f"'{name}' is {shown(value)}. Use one of: {', '.join(arguments)}."
        )
        return word
    if origin is tuple:
        require(
            isinstance(value, list | tuple), f"'{name}' is {shown(value)}. Give a list: [a, b]."
        )
        require(
            arguments[-1] is Ellipsis or len(value) == len(arguments),
            f"'{name}' has {len(value)} values. Give {len(arguments)}.",
        )
        return tuple(_convert(item, arguments[0], name) for item in value)
    if kind is bool:
        word = as_text(value).lower()
        require(word in _TRUTHS, f"'{name}' is {shown(value)}. Use true or false.")
        return _TRUTHS[word]
    try:
        number = float(as_text(value))  # YAML reads 5e-4 as text.
    except ValueError:
        number = math.nan
    require(
        math.isfinite(number) and (kind is float or number.is_integer()),
        f"'{name}' is {shown(value)}. Give a {'number' if kind is float else 'whole number'}.",
    )
    require(kind is float or abs(number) <= 2**63, f"'{name}' is {number:g}. Give a smaller one.")
    return kind(number)
