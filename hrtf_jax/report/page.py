"""This holds the frame of a self-contained HTML page."""

from collections.abc import Iterable
from html import escape
from importlib.resources import files
from pathlib import Path

from hrtf_jax.io.atomic import write_text


def asset(name: str) -> str:
    return files("hrtf_jax.report").joinpath(name).read_text(encoding="utf-8")


def bullets(messages: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(message)}</li>" for message in messages)
    return f"<ul>{items}</ul>" if items else ""


def equipment_note(calibrated: Iterable[Iterable[str]]) -> str:
    """Say so if any task, each given by what was divided out of it, still has a colour in it."""
    missing = {
        role for done in calibrated for role in ("loudspeaker", "microphones") if role not in done
    }
    if not missing:
        return ""
    return (
        f'<p class="note">No calibration was given for the {" or the ".join(sorted(missing))}, so '
        "that equipment's colour is part of the result.</p>"
    )


def write_page(path: Path, title: str, body: str) -> None:
    """`body` is HTML: its maker has escaped what came from the user."""
    write_text(
        path,
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{asset('page.css')}</style>\n"
        f"<h1>{escape(title)}</h1>\n{body}\n</html>\n",
    )
