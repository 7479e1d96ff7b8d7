"""The time and the peak memory of whole processes."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

_BENCHMARKS = Path(__file__).parent


class Measured(NamedTuple):
    output: str
    seconds: float
    gigabytes: float  # Never less than the caller held as it started the process.


class Runner(NamedTuple):
    work: Path  # Gets the outputs and the compilation cache.
    checkout: Path = _BENCHMARKS.parent  # Whose package runs.

    def command(self, *arguments: object, out: Path | str = "", cold: bool = False) -> Measured:
        """Run `hrtf-jax` with no earlier result to skip, and if `cold` with an empty cache."""
        for stale in ("out", "cache")[: 1 + cold]:
            shutil.rmtree(self.work / stale, ignore_errors=True)
        return self.python("-m", "hrtf_jax", *arguments, "--out", self.work / "out" / out)

    def per_task(self, tasks: Path, *flags: object) -> float:
        """Give the seconds that `infer` takes for each task, once all is loaded."""
        return float(self.python(_BENCHMARKS / "per_task.py", tasks, *flags).output)

    def python(self, *arguments: object) -> Measured:
        command = [sys.executable, *map(str, arguments)]
        # An installed package has its bytecode, so a second run must find the first one's.
        own = {"JAX_COMPILATION_CACHE_DIR": str(self.work / "cache"), "PYTHONDONTWRITEBYTECODE": ""}
        own["PYTHONPATH"] = str(self.checkout)
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            started = time.perf_counter()
            process = subprocess.Popen(
                command, stdout=output, stderr=errors, cwd=self.checkout, env=os.environ | own
            )
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - started
            output.seek(0)
            errors.seek(0)
            if status:
                raise SystemExit(f"{' '.join(command)} failed:\n{errors.read()}")
            peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
            return Measured(output.read(), seconds, peak_bytes / 1e9)
