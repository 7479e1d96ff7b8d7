"""The seconds that `infer` takes for each task of a folder, from reading to writing.

It is run by its path, so that it can time the package of another checkout.
"""

import io
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from hrtf_jax.cli.main import main as hrtf_jax


def seconds_per_task(tasks: Path, *flags: str) -> float:
    said = io.StringIO()
    with tempfile.TemporaryDirectory() as out, redirect_stdout(said), redirect_stderr(said):
        started = time.perf_counter()
        if hrtf_jax(["infer", "--tasks", str(tasks), "--out", out, *flags]):
            raise SystemExit(said.getvalue())
        return (time.perf_counter() - started) / sum(map(Path.is_dir, tasks.iterdir()))


if __name__ == "__main__":
    folder, *rest = sys.argv[1:]
    seconds_per_task(Path(folder), *rest)  # To compile, or load.
    print(seconds_per_task(Path(folder), *rest))
