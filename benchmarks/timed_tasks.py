"""The tasks that the benchmarks of speed run."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from benchmarks.processes import Runner
from hrtf_jax import draw_room_response
from hrtf_jax.cli.console import warn
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import to_degrees
from hrtf_jax.io.listeners import load_listeners

_ROOMS, _FLOOR = 50, 3e-4  # Of responses; their noise over their peak.


class TimedTasks(NamedTuple):
    data: Path
    runner: Runner

    def takes(self, count: int, seconds: int = 3, *flags: object) -> Path:
        folder, known = self.runner.work / f"{count}x{seconds}{len(flags)}", self.data.resolve()
        if not folder.exists():
            sources = "--hrtfs", known / "hutubs", "--speech", known / "speech"
            size = "--count", count, "--seconds", seconds, *flags
            self.runner.command("simulate", *sources, *size, out=folder)
            for truth in folder.rglob("tru*"):  # Users have none to be scored against.
                truth.unlink()
        return folder

    def three_turns(self) -> Path:
        flags = "--turns", 0, 30, -30, "--room", "living-room", "--snr-db", 35
        return next(self.takes(1, 30, *flags).iterdir())

    def responses(self, count: int) -> Path:
        """Write files whose names give their directions. Each has a noise of its own."""
        folder, rng = self.runner.work / "responses", np.random.default_rng(0)
        listeners = list(load_listeners(self.data / "hutubs", "test", warn).values())
        rooms = [
            draw_room_response(listeners[seed % len(listeners)], seed) for seed in range(_ROOMS)
        ]
        for number in range(count):
            brir, _, direction = rooms[number % _ROOMS]
            samples = np.pad(brir / np.abs(brir).max(), ((0, 0), (2_000, 0)))
            samples += _FLOOR * rng.standard_normal(samples.shape)
            name = "az{:.0f}_el{:.0f}.wav".format(*to_degrees(direction))
            (seat := folder / f"seat {number}").mkdir(parents=True)
            soundfile.write(seat / name, samples.T / 2, SAMPLE_RATE, "PCM_24")
        return folder
