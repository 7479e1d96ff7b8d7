"""This reads text files as people save them, and shows values in messages."""

import difflib
import json
import re
import reprlib
from collections.abc import Iterable
from pathlib import Path

from hrtf_jax.errors import InputError, require

MAX_TEXT_BYTES = 1_000_000
_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxstring = 2, 60


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        require(
            path.stat().st_size <= max_bytes,
            f"{path}: is over {max_bytes} bytes. Check that this is the right file.",
        )
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    # Keys and numbers are ASCII, so bytes of a legacy code page can only be in free text.
    return raw.decode(json.detect_encoding(raw), errors="replace")


def shown(value: object) -> str:
    """Shorten it for a message, since a few lines of YAML can stand for a vast list."""
    try:
        return _BRIEF.repr(value)
    except ValueError:  # Python prints no integer of thousands of digits.
        return "too long"


def counted(count: int, noun: str) -> str:
    """Put a count into words, such as "1 take" or "3 takes"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def as_text(value: object) -> str:
    """Give a word or a number as it was typed, without the space around it."""
    return (str(value) if isinstance(value, str | float) else shown(value)).strip()


def unknown_key_message(key: str, known: Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.5)
    remedy = f"Did you mean '{close[0]}'?" if close else f"The keys are: {', '.join(known)}."
    return f"unknown key {shown(key)}. {remedy}"


def whole_number(value: object) -> int:
    """Read a count that was typed as a number or as text, such as 1, 1.0 or "1". Otherwise -1."""
    found = re.fullmatch(r"(\d{1,9})(\.0*)?", as_text(value))
    return int(found[1]) if found else -1
