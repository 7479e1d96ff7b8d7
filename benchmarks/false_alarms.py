"""Takes with nothing wrong in them: how often is one warned of, refused or harmed?"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tyro

from benchmarks.faultless import Faultless, HeldOut, faultless_takes
from hrtf_jax import (
    Estimate,
    Failure,
    Settings,
    align,
    configure_jax,
    estimate_batch,
    load_settings,
)
from hrtf_jax.dsp.conventions import SAMPLE_RATE, SPEED_OF_SOUND
from hrtf_jax.evaluation.metrics import score_hrtf
from hrtf_jax.findings import Code
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.simulation.room import images_of
from hrtf_jax.simulation.tasks import Simulated

HARM_DB = 0.5  # Of LMD or ILD, over the result without repairs.
_EARLY_TAPS = 40  # A reflection that comes sooner is rightly warned of.
_AT_A_TIME = 125
# Of every 25 groups of five takes. The paper's method takes forty times as long as the others.
_METHODS = ["fast"] * 18 + ["deconvolution"] * 6 + ["paper"]
_PAPER_QUICK = Path(__file__).parent.parent / "configs" / "paper-quick.yaml"


class Judged(NamedTuple):
    false: tuple[str, ...]  # The codes of findings that name no fault of the take.
    refused: bool
    harmed: bool
    narrow: bool


def main(data: Path, split: HeldOut = "test", takes: int = 1_000, start: int = 1_000) -> None:
    """Print the table. DATA holds the five laboratories, speech/, music/ and noise/.

    START numbers the first take. The checks were developed with the first thousand in view.
    """
    configure_jax()
    groups: dict[str, list[Judged]] = {}
    for first in range(start, start + takes, _AT_A_TIME):
        numbers = range(first, min(first + _AT_A_TIME, start + takes))
        drawn = dict(zip(numbers, faultless_takes(data, split, numbers), strict=True))
        for method in dict.fromkeys(_METHODS):
            some = {
                n: one for n, one in drawn.items() if _METHODS[n // 5 % len(_METHODS)] == method
            }
            settings = load_settings(Settings(method), _PAPER_QUICK if method == "paper" else None)  # type: ignore[arg-type]
            found = judged([one.task for one in some.values()], settings)
            for (number, take), one in zip(some.items(), found, strict=True):
                if one.false:
                    print(f"Take {number}, {method}: {', '.join(one.false)}", flush=True)
                for name in ("All", f"Method: {method}", *_groups_of(take)):
                    groups.setdefault(name, []).append(one)
    rows = [
        (name, len(some), *(sum(map(bool, column)) for column in zip(*some, strict=True)))
        for name, some in sorted(groups.items())
    ]
    header = "Takes", "Count", "False finding", "Refused", "Harmed", "narrow_band"
    print(markdown_table(header, rows))
    print(dict(Counter(code for one in groups["All"] for code in one.false)))


def judged(tasks: Sequence[Simulated], settings: Settings) -> list[Judged]:
    """Every repair has a finding, so only takes with one are estimated again without repairs."""
    results = []
    for task, outcome in zip(tasks, _estimated(tasks, settings), strict=True):
        codes = [one.code for one in outcome.findings]
        true = [Code.NARROW_BAND] + [Code.EARLY_REFLECTION] * _has_early_reflection(task)
        false, harmed = tuple(code for code in codes if code not in true), False
        if false and isinstance(outcome, Estimate):
            (untouched,) = _estimated([task], replace(settings, repair=False))
            if isinstance(untouched, Estimate):
                harmed = bool(np.any(_errors(outcome, task) > _errors(untouched, task) + HARM_DB))
        results.append(
            Judged(false, isinstance(outcome, Failure), harmed, Code.NARROW_BAND in codes)
        )
    return results


def _estimated(tasks: Sequence[Simulated], settings: Settings) -> list[Estimate | Failure]:
    given = [(task.recording, task.source, SAMPLE_RATE, task.direction) for task in tasks]
    return estimate_batch(given, settings=settings)


def _errors(estimate: Estimate, task: Simulated) -> np.ndarray:
    scores = score_hrtf(align(estimate.hrir), align(task.truth.hrirs[0]))
    return np.array([scores.lmd_db, scores.ild_error_db])


def _has_early_reflection(task: Simulated) -> bool:
    offsets, amplitudes = images_of(task.scene, 1)
    paths_m = np.sort(np.linalg.norm(offsets[amplitudes > 0], axis=-1))
    return bool(np.any(np.diff(paths_m[:2]) / SPEED_OF_SOUND * SAMPLE_RATE < _EARLY_TAPS))


def _groups_of(take: Faultless) -> list[str]:
    absorption, snr_db = take.task.scene.absorption, take.conditions.snr_db or np.inf
    rooms = ("up to 0.35", "0.5 to 0.9", "0.99 or 1")[np.searchsorted((0.4, 0.95), absorption)]
    noise = ("10 or 20 dB", "30 to 50 dB", "60 dB or more")[np.searchsorted((25, 55), snr_db)]
    return [
        f"Laboratory: {take.laboratory}",
        f"Source: {take.source}",
        f"Absorption: {rooms}",
        f"SNR: {noise}",
        f"Head: {'sways' if take.conditions.sway_mm else 'still'}",
        f"Loudspeaker: {'small' if take.conditions.small_loudspeaker else 'flat'}",
    ]


if __name__ == "__main__":
    tyro.cli(main)
