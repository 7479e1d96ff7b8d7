"""One contender of the speed benchmark. It runs under release 0.1.0 as well."""

import io
import json
import shutil
import sys
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

from hrtf_jax.cli.main import main as command


def main(tasks: str, warming: str, *flags: str) -> None:
    """Print the seconds that `infer` takes for each of `tasks`, once `warming` has compiled it."""
    with tempfile.TemporaryDirectory() as work, redirect_stdout(io.StringIO()):
        for folder in (warming, tasks):
            shutil.rmtree(f"{work}/out", ignore_errors=True)
            started = time.perf_counter()
            if command(["infer", "--tasks", folder, "--out", f"{work}/out", *flags]):
                raise SystemExit(f"A task of {folder} failed.")
            seconds = time.perf_counter() - started
    print(json.dumps(seconds / len(list(Path(tasks).iterdir()))))


if __name__ == "__main__":
    main(*sys.argv[1:])
