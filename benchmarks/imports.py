"""Sets from what people have: loudspeakers that are not where their names say, and real rooms."""

import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import tyro

from benchmarks.faultless import LABORATORIES, HeldOut, held_out
from benchmarks.home_takes import cheap_loudspeaker, takes_in_small_room
from hrtf_jax import (
    Direction,
    HrirSet,
    ImportOptions,
    configure_jax,
    estimate_batch,
    import_measurements,
    personalize_hrtf,
    score_set,
)
from hrtf_jax.dsp.alignment import minimum_phase_hrirs
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import MIRROR, nearest_of, to_vectors, wrapped
from hrtf_jax.importing.names import LOUDSPEAKERS
from hrtf_jax.io.sofa import read_unchecked
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.io.tasks import find_tasks
from hrtf_jax.prior.models import shipped_population
from hrtf_jax.prior.population import mean_itds, mean_levels

_OFF_DEG, _BACK_DEG = 20, (110, 160)
_STATED = "The names', as if measured", "The names', as nominal", "The true ones"
_SURREY = "surrey/UniS_Room_A_BRIR_16k.sofa"
# Each measurement below rooms/, its options, and an anechoic measurement of such a head.
_REAL = (
    ("rostock_kemar", ImportOptions(), None),
    ("sadie_ku100", ImportOptions(only=("*room*",)), "sofa/FHK_HRIR_L2354.sofa"),
    ("sadie_ku100_ring", ImportOptions(), "sofa/FHK_HRIR_L2354.sofa"),
    ("sadie_person", ImportOptions(), None),
    (_SURREY, ImportOptions(clockwise=True), "rooms/surrey/UniS_Anechoic_BRIR_16k.sofa"),
    *((f"../live/person_{one}", ImportOptions(), None) for one in "abc"),
)


def main(data: Path, split: HeldOut = "test", sittings: int = 20) -> None:
    """Print the tables. DATA holds the five laboratories, rooms/, live/ and sofa/."""
    configure_jax()
    print(_nominal(data, split, sittings))
    print(_real(data))


def _nominal(data: Path, split: HeldOut, sittings: int) -> str:
    laboratories, rows = [held_out(data / name, split) for name in LABORATORIES], defaultdict(list)
    named: list[Direction] = list(LOUDSPEAKERS.values())
    for number in range(sittings):
        rng, listeners = np.random.default_rng([split == "test", number]), laboratories[number % 5]
        listener = listeners[rng.integers(len(listeners))]
        placed = [one.azimuth_deg + rng.uniform(-_OFF_DEG, _OFF_DEG) for one in named[:5]]
        placed += list(rng.uniform(*_BACK_DEG, 2) * [1, -1])
        colour = cheap_loudspeaker(rng) if number % 2 else np.ones(1)
        takes = takes_in_small_room(rng, listener, colour, number % 4 < 2, placed)
        true = [take.direction for take in takes]
        level = np.abs(listener.directions[:, 2]) < 0.1
        ring = HrirSet(listener.hrirs[level], listener.directions[level], SAMPLE_RATE)
        stated = [Direction(*one) for one in named], named, true
        for name, directions in zip(_STATED, stated, strict=True):
            given = zip(takes, directions, strict=True)
            tasks = [(one.response, None, SAMPLE_RATE, direction) for one, direction in given]
            personal = personalize_hrtf(dict(zip("0123456", estimate_batch(tasks), strict=True)))
            missed = [
                abs(wrapped(one.direction.azimuth_deg - true[int(place)].azimuth_deg))
                for place, one in personal.stills.items()
            ]
            scores = score_set(personal.responses, ring)
            errors = scores.directional_lsd_db, scores.itd_error_us
            rows[name].append((len(missed), np.mean(missed), *errors))
    header = "Directions", "Takes used, of 7", "Azimuth's error (°)", "Directional LSD", "ITD (µs)"
    return markdown_table(header, [(name, *np.mean(one, 0).round(2)) for name, one in rows.items()])


def _real(data: Path) -> str:
    rows = []
    for name, options, anechoic in _REAL:
        with tempfile.TemporaryDirectory() as folder:
            import_measurements(data / "rooms" / name, Path(folder), options)
            outcomes = estimate_batch(files.read() for files in find_tasks(Path(folder)))
        personal = personalize_hrtf(outcomes)
        codes = sorted({finding.code for one in outcomes for finding in one.findings})
        errors = ["", ""]
        if anechoic:
            truth = read_unchecked(data / anechoic)
            truth = truth._replace(
                directions=truth.directions * (MIRROR if options.clockwise else 1)
            )
            taken = to_vectors([one.direction for one in personal.stills.values()])
            near = nearest_of(taken, truth.directions)[0]
            there = HrirSet(truth.hrirs[near], truth.directions[near], truth.sample_rate)
            errors = [
                f"{score_set(one, there).level_matched_lsd_db:.2f}"
                for one in (personal.responses, _mean_listener(there.directions))
            ]
        rows.append((name, len(outcomes), len(personal.used), ", ".join(codes), *errors))
    header = "Measurement", "Tasks", "Used", "Findings", "Level-matched LSD", "The mean listener's"
    return markdown_table(header, rows)


def _mean_listener(directions: np.ndarray) -> HrirSet:
    cues = (one(shipped_population(), directions) for one in (mean_levels, mean_itds))
    return HrirSet(minimum_phase_hrirs(*cues), directions, SAMPLE_RATE)


if __name__ == "__main__":
    tyro.cli(main)
