"""Time and peak memory of every contender, each in its own process. Run it on an idle machine."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import tyro

from benchmarks.accuracy import CONFIGS
from hrtf_jax.estimation.methods.paper.settings import SamplerSettings
from hrtf_jax.io.tables import markdown_table


class Measured(NamedTuple):
    output: str
    seconds: float
    gigabytes: float


def main(data: Path, many: int = 599) -> None:
    """Print the table. DATA holds hutubs/ and speech/. Needs the `benchmark` extra."""
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(work / "cache")
        short, long, crowd = (
            _simulated(data, work, seconds, count)
            for seconds, count in ((3, 24), (30, 4), (3, many))
        )
        torch = _measure("benchmarks.torch_baseline")
        iterations = SamplerSettings.diffusion_steps * SamplerSettings.adam_iterations
        baseline = float(torch.output) * iterations
        rows = [_row(f"Eager PyTorch, 30 iterations scaled to {iterations}", None, baseline, torch)]
        for label, tasks, per_device, options in (
            ("paper", short, 1, ("--method", "paper")),
            (
                "paper, quick preset",
                short,
                1,
                ("--method", "paper", "--config", CONFIGS / "paper-quick.yaml"),
            ),
            ("fast", short, 24, ()),
            ("fast, 30 s recordings", long, 4, ()),
        ):
            run = _measure(
                "benchmarks.timed_batch", "--tasks", tasks, "--per-device", per_device, *options
            )
            times = json.loads(run.output)
            rows.append(_row(label, times["compile"], times["per_task"], run))
        one = sorted(short.iterdir())[0]
        for number, (label, tasks, count) in enumerate(
            (
                ("one task, first run", one, 1),
                ("one task, second run", one, 1),
                ("24 tasks", short, 24),
                (f"{many} tasks", crowd, many),
            )
        ):
            run = _measure("hrtf_jax", "infer", "--tasks", tasks, "--out", work / f"out{number}")
            rows.append(_row(f"infer, whole process, {label}", None, run.seconds / count, run))
    print(markdown_table(("Contender", "Compile (s)", "Per task (s)", "Peak memory (GB)"), rows))


def _row(label: str, compiling: float | None, per_task: float, run: Measured) -> tuple[str, ...]:
    row = label, f"{compiling:.1f}" if compiling else "", f"{per_task:.2f}", f"{run.gigabytes:.2f}"
    print(*row, sep="  ", file=sys.stderr)
    return row


def _simulated(data: Path, work: Path, seconds: int, count: int) -> Path:
    folder = work / f"{count}x{seconds}s"
    sources = "--hrtfs", data / "hutubs", "--speech", data / "speech"
    _measure(
        "hrtf_jax", "simulate", *sources, "--out", folder, "--count", count, "--seconds", seconds
    )
    return folder


def _measure(module: str, *arguments: object) -> Measured:
    started, command = time.perf_counter(), [sys.executable, "-m", module, *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(command, stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        output.seek(0)
        errors.seek(0)
        if status:
            raise SystemExit(f"{' '.join(command)} failed:\n{errors.read()}")
        peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Measured(output.read(), seconds, peak_bytes / 1e9)


if __name__ == "__main__":
    tyro.cli(main)
