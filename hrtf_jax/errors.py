"""The one exception that stands for a mistake in what the user supplied."""


class InputError(ValueError):
    """A file, array or setting cannot be used. The message names the cause and the remedy."""


def require(condition: object, message: str) -> None:
    """Raise `InputError(message)` unless `condition` holds."""
    if not condition:
        raise InputError(message)
