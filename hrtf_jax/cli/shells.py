"""This writes commands so that the user can paste them into their own shell."""

import itertools
import os
import re
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from hrtf_jax.io.equaliser import EQUALISER_FILE
from hrtf_jax.io.tasks import HEADPHONES, equipment_takes

_PLAIN = re.compile(r"[\w.:/\\-]+")
_QUOTES = "'\u2018\u2019\u201a\u201b"  # PowerShell takes each of these for an apostrophe.
# Even between double quotes, cmd.exe acts on the first of these, and PowerShell on the others.
_NOT_IN_BOTH = re.compile("[%$`\u201c\u201d\u201e]")


def commands_for_a_set(out: Path) -> str:
    """Give the lines that make a set from a folder of takes, with its equaliser if it has one."""
    named = out if out.name not in ("", "..") else out.resolve()
    # A file of that name may be the very measurement that the takes were imported from.
    endings = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
    unused = next(path for one in endings if not (path := Path(f"{named}{one}.sofa")).exists())
    personalize = "personalize", "--tasks", out, "--out", unused
    if not equipment_takes(out, HEADPHONES):
        return as_typed([personalize])
    folder = Path(f"{named}.headphones")
    return as_typed(
        [
            ("headphones", "--tasks", out, "--out", folder),
            (*personalize, "--equaliser", folder / EQUALISER_FILE),
        ]
    )


def as_typed(commands: Sequence[Sequence[str | Path]]) -> str:
    """Give indented lines that run `hrtf-jax` with these arguments."""
    words = [[_word(one) for one in command] for command in commands]

    def lines(quoted: Callable[[str], str]) -> str:
        return "\n".join(f"  hrtf-jax {' '.join(map(quoted, command))}" for command in words)

    if sys.platform != "win32":
        return lines(shlex.quote)
    if not any(_NOT_IN_BOTH.search(word) for command in words for word in command):
        return lines(_for_cmd)
    return f"In cmd.exe:\n{lines(_for_cmd)}\nIn PowerShell:\n{lines(_for_powershell)}"


def _word(argument: str | Path) -> str:
    """A path must not look like a flag."""
    text = str(argument)
    return f".{os.sep}{text}" if isinstance(argument, Path) and text.startswith("-") else text


def _for_cmd(word: str) -> str:
    """With quotes between them, no two percent signs enclose the name of a variable."""
    parts = (re.sub(r"\\+$", r"\g<0>\g<0>", part) for part in word.split("%"))
    return word if _PLAIN.fullmatch(word) else "%".join(f'"{part}"' * bool(part) for part in parts)


def _for_powershell(word: str) -> str:
    doubled = re.sub(f"[{_QUOTES}]", r"\g<0>\g<0>", word)
    return word if _PLAIN.fullmatch(word) else f"'{doubled}'"
