"""The entry point parses the call, runs it, and turns what goes wrong into one line."""

import gc
import importlib
import keyword
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn, get_args

import tyro

from hrtf_jax import __version__
from hrtf_jax.cli.arguments import Command
from hrtf_jax.errors import InputError

SOME_FAILED, WRONG_CALL, INTERRUPTED = 1, 2, 130
_COLLECTED_EVERY = 50_000  # New objects.

_COMMANDS: dict[str, Any] = {
    re.sub(r"(?<=.)([A-Z])", r"-\1", kind.__name__).lower(): kind for kind in get_args(Command)
}


def script(*command: str) -> NoReturn:
    """Run `main` as a whole process, whose lasting objects the collector need not visit."""
    gc.set_threshold(_COLLECTED_EVERY)
    status = main([*command, *sys.argv[1:]])
    gc.freeze()
    sys.exit(status)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if words == ["--version"]:
        print(f"hrtf-jax {__version__}")
        return 0
    arguments = tyro.extras.subcommand_cli_from_dict(
        _COMMANDS,
        prog="hrtf-jax",
        description="Estimate HRTFs from sound in ordinary rooms. To begin, run hrtf-jax demo. "
        "Each command has a --help, and --version shows the release.",
        args=argv,
        config=(tyro.conf.FlagCreatePairsOff, tyro.conf.DisallowNone),
    )
    name = next(name for name, kind in _COMMANDS.items() if type(arguments) is kind)
    try:
        return _run(name, arguments, words)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return WRONG_CALL
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        return SOME_FAILED
    except KeyboardInterrupt:
        print("\nInterrupted. What had finished is kept; run it again to go on.", file=sys.stderr)
        sys.stdout.flush()
        os._exit(INTERRUPTED)  # A normal exit would wait for the batch that is still running.


def _run(name: str, arguments: Command, words: Sequence[str]) -> int:
    from hrtf_jax.cli.console import warn  # These are too slow to import for --help.
    from hrtf_jax.cli.inputs import protecting_inputs

    flags = [word.partition("=")[0].replace("_", "-") for word in words if word.startswith("--")]
    for flag in sorted({flag for flag in flags if flags.count(flag) > 1}):
        warn(f"{flag} is given twice, and only the last counts. Put all its values after one flag.")
    with protecting_inputs(arguments):
        module = name.replace("-", "_") + "_" * keyword.iskeyword(name)
        return importlib.import_module(f"hrtf_jax.cli.{module}").run(arguments)
