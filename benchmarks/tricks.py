"""What each trick for speed buys: a user's run without it, in turn with the same run with it.

The runs without one take a copy of the package, in which a few lines are replaced.
"""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Literal, get_args

import tyro

import hrtf_jax
from benchmarks.processes import Runner
from benchmarks.timed_tasks import TimedTasks
from hrtf_jax.io.machine import usable_cores
from hrtf_jax.io.tables import markdown_table

Trick = Literal["store", "unoptimised", "emitters", "polynomials", "two-passes"]
# The run that each is meant for, a module, and the code at its end that takes the trick out.
_TRICKS: dict[Trick, tuple[str, str, str]] = {
    "store": ("second run", "programs", "Program._path = lambda *_: None"),
    "unoptimised": ("first run", "programs", "_UNOPTIMISED = {}"),
    "emitters": ("first run", "programs", "_BRIEF_OPTIONS = {}"),
    "polynomials": ("paper", "dsp/phasor", "cos_sin = lambda x: (jnp.cos(x), jnp.sin(x))"),
    "two-passes": (
        "paper",
        "paper/convolution",
        "source_spectrum = lambda one, taps: jnp.fft.fft(one, next_fast_len(len(one) + taps))\n"
        "_parts = lambda both: jnp.stack([both.real, both.imag])\n"
        "convolve = lambda played, ears, length: _parts(\n"
        "    jnp.fft.ifft(played * jnp.fft.fft(jax.lax.complex(*ears), len(played)))[:length])",
    ),
}


def main(data: Path, tricks: tuple[Trick, ...] = get_args(Trick), repeats: int = 3) -> None:
    """Print the medians of REPEATS runs, in seconds. DATA holds hutubs/ and speech/."""
    with tempfile.TemporaryDirectory() as name:
        ours, rows = Runner(Path(name)), []
        runs = _runs(TimedTasks(data, ours))
        for trick in tricks:
            run, module, code = _TRICKS[trick]
            package = Path(name, trick, "hrtf_jax")
            shutil.copytree(Path(hrtf_jax.__file__).parent, package)
            with (package / f"{module}.py").open("a", encoding="utf-8") as file:
                file.write(code + "\n")
            both = ours, Runner(package.parent, package.parent)
            if run == "second run":
                list(map(runs["first run"], both))
            seconds = zip(*([*map(runs[run], both)] for _ in range(repeats)), strict=True)
            kept, without = map(median, seconds)
            rows.append((trick, run, f"{without:.3g}", f"{kept:.3g}", f"{1 - kept / without:.0%}"))
        print(markdown_table(("Trick", "Run", "Without", "With", "Saved"), rows))


def _runs(tasks: TimedTasks) -> dict[str, Callable[[Runner], float]]:
    one, tenth = ("infer", "--tasks", tasks.takes(1)), tasks.runner.work / "tenth.yaml"
    tenth.write_text("method: paper\npaper: {sampler: {diffusion_steps: 10}}\n", encoding="utf-8")
    return {
        "first run": lambda runner: runner.command(*one, cold=True).seconds,
        "second run": lambda runner: runner.command(*one).seconds,
        "paper": lambda runner: runner.per_task(tasks.takes(usable_cores()), "--config", tenth),
    }


if __name__ == "__main__":
    tyro.cli(main)
