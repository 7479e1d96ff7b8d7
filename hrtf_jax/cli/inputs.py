"""This guards the files that a call may read, which none of its outputs may replace."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hrtf_jax.cli.arguments import Command
from hrtf_jax.io.atomic import protecting, require_unprotected
from hrtf_jax.io.audio import is_audio
from hrtf_jax.io.tasks import files_of_takes

OUTPUTS = ("out", "hesuvi")  # Every other path among a command's flags is an input.


def _matching(*patterns: str) -> Callable[[Path], Iterable[Path]]:
    return lambda folder: (path for pattern in patterns for path in folder.glob(pattern))


# What is read from a folder, by its flag. A folder may hold earlier outputs too, which can be
# written again. Of a flag that is not listed, every file in the folder counts.
_READ_FROM: dict[str, Callable[[Path], Iterable[Path]]] = {
    **dict.fromkeys(("tasks", "reference"), files_of_takes),
    **dict.fromkeys(("data", "hrtfs"), _matching("*.[sS][oO][fF][aA]")),
    **dict.fromkeys(("speech", "noise_file"), lambda folder: filter(is_audio, folder.rglob("*"))),
    **dict.fromkeys(("prior", "start_from", "population"), _matching("**/*.npz", "**/prior.json")),
    "equaliser": _matching("equaliser.wav"),
    "results": _matching("*/result.json", "*/hrtf.sofa"),
}


@contextmanager
def protecting_inputs(arguments: Command) -> Iterator[None]:
    """Refuse a named output at once if it is an input, and any other when it is to be written."""
    with protecting(_inputs(arguments)):
        for name in OUTPUTS:
            if (path := getattr(arguments, name, None)) and path.is_file():
                require_unprotected(path, f"--{name}")
        yield


def _inputs(arguments: Command) -> Iterator[tuple[Path, str]]:
    for name, value in vars(arguments).items():
        for path in value if isinstance(value, tuple) else [value]:
            if name in OUTPUTS or not isinstance(path, Path):
                continue
            if path.is_dir():
                role = f"an input from --{name.replace('_', '-')}"
                yield from ((one, role) for one in _READ_FROM.get(name, _matching("**/*"))(path))
            else:
                yield path, f"the {name.replace('_', ' ')}"
