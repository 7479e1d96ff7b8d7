"""Time and memory, and the paper's method beside PyTorch. Run it on an idle machine."""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Literal, get_args

import numpy as np
import tyro

from benchmarks.processes import Runner
from benchmarks.timed_tasks import TimedTasks
from hrtf_jax.io.machine import usable_cores
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.paper.settings import SamplerSettings

Part = Literal["process", "batch", "turns", "responses", "memory", "paper"]
_RESPONSES = 1_000
_BASELINES = {
    "Its bare FFTs": "benchmarks.bare_ffts",
    "The same, with the long ones taken whole": "benchmarks.bare_ffts --whole",
    "Eager PyTorch": "benchmarks.torch_baseline --fft-size 1024",
    "Compiled PyTorch": "benchmarks.torch_baseline --fft-size 1024 --compiled",
    "Eager PyTorch, with the authors' padded STFT": "benchmarks.torch_baseline",
}


def main(
    data: Path,
    parts: tuple[Part, ...] = get_args(Part),
    repeats: int = 3,
    beside: Path | None = None,
) -> None:
    """Print the median and the range of REPEATS runs. DATA holds hutubs/ and speech/.

    BESIDE is the checkout of another release, which is run in turn with this one. The part "paper"
    needs the `benchmark` extra, and a C++ compiler for PyTorch.
    """
    with tempfile.TemporaryDirectory() as name:
        ours, rows = Runner(Path(name)), []
        runners = [ours, *([Runner(Path(name, "beside"), beside.resolve())] if beside else [])]
        tasks = TimedTasks(data, ours)

        def report(
            label: str,
            measure: Callable[[Runner], float],
            times: int = repeats,
            among: list[Runner] = runners,
        ) -> None:
            values = np.transpose([[measure(one) for one in among] for _ in range(times)])
            cells = [f"{median(one):.3g} ({min(one):.3g} to {max(one):.3g})" for one in values]
            cells += [f"{median(values[0] / other):.2f}" for other in values[1:]]
            rows.append((label, *cells, *[""] * 2 * (len(runners) - len(among))))
            print(*rows[-1], file=sys.stderr)

        if "memory" in parts:  # First, since a child starts with this process's own peak.
            long = "infer", "--tasks", tasks.takes(1, 600)
            report("Ten minutes (GB)", lambda run: run.command(*long, cold=True).gigabytes, 1)
        if "process" in parts:
            one = "infer", "--tasks", tasks.takes(1)
            report("One task, first run (s)", lambda run: run.command(*one, cold=True).seconds)
            report("The same, second run (s)", lambda run: run.command(*one).seconds)
        if "batch" in parts:
            many = tasks.takes(48)
            swaying = tasks.takes(12, 10, "--sway-mm", 3, "--room", "living-room")
            report("Per task in a batch (s)", lambda run: run.per_task(many))
            report("The same, 10 s with sway (s)", lambda run: run.per_task(swaying))
        if "responses" in parts:
            files, imported = tasks.responses(_RESPONSES), ours.work / "imported"
            seconds = ours.command("import", files, out=imported).seconds
            count = sum(one.is_dir() for one in imported.iterdir())
            print(f"{count} of {_RESPONSES} responses were imported in {seconds:.0f} s.")
            report("Per response (s)", lambda run: run.per_task(imported), 1, [ours])
        if "turns" in parts:
            three = "personalize", "--tasks", tasks.three_turns()
            for runner in runners:
                runner.command(*three, out="me.sofa")
            report(
                "Three turns to a set (s)", lambda run: run.command(*three, out="me.sofa").seconds
            )
        header = "fast", "This checkout", *(("Beside it", "Ratio") if beside else ())
        print(markdown_table(header, rows), flush=True)
        if "paper" in parts:
            _against_baselines(ours, tasks.takes(usable_cores()))


def _against_baselines(runner: Runner, tasks: Path) -> None:
    """They run before and after, since a machine's pace wanders."""

    def baselines() -> list[float]:
        return [float(runner.python("-m", *call.split()).output) for call in _BASELINES.values()]

    iterations = SamplerSettings.diffusion_steps * SamplerSettings.adam_iterations
    before = baselines()
    seconds = runner.per_task(tasks, "--method", "paper") / iterations
    each = {"paper": seconds} | dict(
        zip(_BASELINES, np.mean([before, baselines()], 0), strict=True)
    )
    rows = [
        (name, f"{1e3 * one:.3g}", f"{iterations * one:.0f}", f"{seconds / one:.2f}")
        for name, one in each.items()
    ]
    print(markdown_table(("", "An iteration (ms)", "A task (s)", "paper's time over this"), rows))


if __name__ == "__main__":
    tyro.cli(main)
