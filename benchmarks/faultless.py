"""Takes with nothing wrong in them, drawn across all that people record with."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from benchmarks.signals import RECORDED, Signal, measurement_signals
from hrtf_jax.cli.console import warn
from hrtf_jax.core import HrirSet
from hrtf_jax.io.listeners import load_listeners
from hrtf_jax.simulation.tasks import (
    Conditions,
    Simulated,
    find_clips,
    load_clip,
    simulate_task,
)

Choice = TypeVar("Choice")
HeldOut = Literal["validation", "test"]

LABORATORIES = ("hutubs", "sonicom", "ari", "listen", "sadie")
ABSORPTIONS = (0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 0.99, 1.0)
SNRS_DB = (10, 20, 30, 40, 50, 60, 80, None)
SWAYS_MM = (0, 0, 0, 3, 6)
_SPEECH_SHARE = 0.35


class Faultless(NamedTuple):
    task: Simulated
    laboratory: str
    source: str
    conditions: Conditions


def faultless_takes(data: Path, split: HeldOut, numbers: range) -> Iterator[Faultless]:
    """Take n is the same whichever others are asked for."""
    listeners = {name: held_out(data / name, split) for name in LABORATORIES}
    clips, noises = find_clips(data / "speech", warn), tuple(find_clips(data / "noise", warn))
    for number in numbers:
        rng = np.random.default_rng([split == "test", number])
        laboratory = LABORATORIES[number % len(LABORATORIES)]
        name, source = _source(rng, data, clips)
        conditions = draw_conditions(rng, noises)
        task = simulate_task(rng, _one_of(rng, listeners[laboratory]), source, conditions)
        yield Faultless(task, laboratory, name, conditions)


def draw_conditions(rng: np.random.Generator, noises: tuple[Path, ...] = ()) -> Conditions:
    return Conditions(
        room=_one_of(rng, ("paper", "living-room")),
        absorption=_one_of(rng, ABSORPTIONS),
        snr_db=_one_of(rng, SNRS_DB),
        noise=_one_of(rng, ("white", "pink")),
        noise_files=_one_of(rng, ((), (), noises)),
        keep_tail=_one_of(rng, (False, True)),
        sway_mm=_one_of(rng, SWAYS_MM),
        small_loudspeaker=_one_of(rng, (False, True)),
    )


def held_out(folder: Path, split: HeldOut) -> list[HrirSet]:
    """No prior has seen SADIE, whose first half is for validation and whose second for test."""
    if folder.name != "sadie":
        return list(load_listeners(folder, split, warn).values())
    every = list(load_listeners(folder, "all", warn).values())
    return every[len(every) // 2 :] if split == "test" else every[: len(every) // 2]


def _source(rng: np.random.Generator, data: Path, clips: list[Path]) -> tuple[str, Signal]:
    if rng.random() < _SPEECH_SHARE:
        return "speech", load_clip(_one_of(rng, clips))
    music = {name: load_clip(data / path) for name, path in RECORDED.items() if name != "speech"}
    return _one_of(rng, list((measurement_signals(rng) | music).items()))


def _one_of(rng: np.random.Generator, choices: Sequence[Choice]) -> Choice:
    return choices[int(rng.integers(len(choices)))]
