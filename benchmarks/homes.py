"""Lone takes and their set in rooms as hard as a home, beside the best window."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np
import tyro

from benchmarks.faultless import HeldOut
from benchmarks.home_takes import UNKNOWN, HomeSitting, RoomKind, home_sittings
from benchmarks.windows import best_windows, rms_db, unshared
from hrtf_jax import Estimate, align, configure_jax, estimate_batch, personalize_hrtf
from hrtf_jax.dsp.conventions import INTERVAL_DEVIATIONS, SAMPLE_RATE, decibels
from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.evaluation.metrics import AUDIBLE, LSD_BAND
from hrtf_jax.findings import Code, has
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.prior.models import shipped_population
from hrtf_jax.prior.population import mean_levels


class TakeScores(NamedTuple):
    """The errors are RMS dB, and the rest are shares."""

    one_window: float
    best_window: float
    lone_take: float
    in_its_set: float
    coverage: float
    coverage_of_set: float
    early_reflection: bool
    left_out: bool
    moved: bool


class SittingScores(NamedTuple):
    takes: list[TakeScores]
    mean_listener_lsd: float  # These two are over the whole sphere, with only the level matched.
    set_lsd: float


def main(data: Path, split: HeldOut = "test", sittings: int = 21) -> None:
    """Print the tables. DATA holds the five laboratories, rooms/, live/ and sofa/.

    SITTINGS counts those in each kind of room.
    """
    configure_jax()
    takes: dict[str, list] = defaultdict(list)
    sets: dict[str, list] = defaultdict(list)
    for kind in get_args(RoomKind):
        for sitting in home_sittings(data, split, kind, sittings):
            scores = scored(sitting)
            for group in _groups(kind, sitting):
                takes[group] += scores.takes
            sets[sitting.laboratory].append(scores[1:])
            sets[f"{sitting.loudspeaker} loudspeaker"].append(scores[1:])
    header = (name.replace("_", " ") for name in TakeScores._fields)
    print(markdown_table(("Room", "takes", *header), _means(takes)))
    print(markdown_table(("Level-matched LSD", "sets", "mean listener", "ours"), _means(sets)))


def scored(sitting: HomeSitting) -> SittingScores:
    """A take that gives no estimate ends the run, since none of them has a fault."""
    given = [(one.recording, one.source, SAMPLE_RATE, one.direction) for one in sitting.takes]
    estimates = {}
    for number, outcome in enumerate(estimate_batch(given)):
        if not isinstance(outcome, Estimate):
            raise SystemExit(f"{sitting.room}, {sitting.laboratory}: {outcome.message}")
        estimates[str(number)] = outcome
    personal, listener = personalize_hrtf(estimates), sitting.listener
    rows = (listener.directions @ personal.responses.directions.T).argmax(-1)
    own = to_vectors([one.direction for one in sitting.takes]) @ listener.directions.T
    own, true_db = own.argmax(-1), decibels(align(listener.hrirs).hrtf)
    lone_db = decibels(np.stack([one.hrtf for one in estimates.values()])) - true_db[own]
    set_db = decibels(align(personal.responses.hrirs[rows]).hrtf) - true_db
    errors = *best_windows(sitting.takes, true_db[own]), lone_db, set_db[own]
    # Each take's gain is left out of its error, and so out of its uncertainty too.
    variance = [one.uncertainty_db**2 - one.level_uncertainty_db**2 for one in estimates.values()]  # type: ignore[operator]
    columns = zip(
        *map(rms_db, errors),
        _coverage(lone_db, np.sqrt(variance)),
        _coverage(set_db[own], personal.uncertainty_db[rows[own]]),
        [has(one.findings, Code.EARLY_REFLECTION) for one in estimates.values()],
        [name not in personal.used for name in estimates],
        [
            personal.stills.get(name, one).direction != one.direction
            for name, one in estimates.items()
        ],
        strict=True,
    )
    mean_db = mean_levels(shipped_population(), listener.directions) - true_db
    return SittingScores(list(map(TakeScores._make, columns)), _lsd(mean_db), _lsd(set_db))


def _coverage(error_db: np.ndarray, deviation_db: np.ndarray) -> np.ndarray:
    inside = np.abs(unshared(error_db)) <= INTERVAL_DEVIATIONS * deviation_db[..., AUDIBLE]
    return inside.mean((1, 2))


def _lsd(error_db: np.ndarray) -> float:
    error_db = error_db[..., LSD_BAND]
    return np.sqrt(np.mean((error_db - error_db.mean()) ** 2, -1)).mean()


def _groups(kind: RoomKind, sitting: HomeSitting) -> Iterator[str]:
    yield kind
    yield f"{kind}: {'unknown' if sitting.laboratory in UNKNOWN else 'known'} laboratory"
    yield f"{kind}: {sitting.loudspeaker} loudspeaker"
    if sitting.room != kind:
        yield f"{kind}: in {sitting.room}"


def _means(groups: dict[str, list]) -> list[tuple]:
    return [
        (name, len(rows), *(f"{mean:.3f}" for mean in np.mean(rows, 0)))
        for name, rows in sorted(groups.items())
    ]


if __name__ == "__main__":
    tyro.cli(main)
