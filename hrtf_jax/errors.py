"""This holds the one exception that stands for a mistake in what the user supplied."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, array or setting cannot be used. The message names the cause and the remedy."""


def require(condition: object, message: str) -> None:
    """Raise `InputError(message)` unless `condition` holds."""
    if not condition:
        raise InputError(message)


@contextmanager
def about(name: object) -> Iterator[None]:
    """Put the name of a file ahead of the message of code that knows only its contents."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
