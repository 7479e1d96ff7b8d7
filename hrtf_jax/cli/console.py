"""This shows messages and progress bars. Names and paths are never read as markup."""

import sys

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)


def say(message: str) -> None:
    print(_printable(message, sys.stdout.encoding))


def warn(message: str, kind: str = "warning") -> None:
    print(_printable(f"{kind}: {message}", sys.stderr.encoding), file=sys.stderr)


def progress_bar() -> Progress:
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("so far,"),
        TimeRemainingColumn(),
        TextColumn("left"),
        console=Console(stderr=True),
        redirect_stdout=False,
        refresh_per_second=2,
        speed_estimate_period=900,
    )


def _printable(message: str, encoding: str | None) -> str:
    return message.encode(encoding or "utf-8", "replace").decode(encoding or "utf-8")
