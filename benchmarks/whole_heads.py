"""The score prior over whole heads beside the Gaussian alone, on the same three turns."""

import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import tyro
from jaxtyping import Float

from benchmarks.faultless import HeldOut, held_out
from benchmarks.sittings import LABORATORIES, estimated, record
from hrtf_jax import HrirSet, draw_hrtfs, personalize_hrtf
from hrtf_jax.dsp.alignment import align, correlation_itd_us
from hrtf_jax.dsp.conventions import INTERVAL_DEVIATIONS, decibels
from hrtf_jax.evaluation.metrics import LSD_BAND, directional_lsd_db, notch_depth_db
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.sphere.listener import PersonalHrtf

HEADER = (
    "Directional LSD",
    "ITD error (µs)",
    "Notch depth",
    "Coverage (%)",
    "Seconds",
    "Quadrant errors (%)",
    "Polar error (°)",
)


def main(
    data: Path,
    split: HeldOut = "test",
    databases: tuple[str, ...] = LABORATORIES,
    localisation: tuple[str, ...] = (),
) -> None:
    """Print a table for each database. LOCALISATION names those that get its two columns."""
    configure_jax()
    for database in databases:
        rows = defaultdict(list)
        for number, listener in enumerate(held_out(data / database, split)):
            made = record(data, listener, "noise", f"{database} {number}")
            turns = estimated(made.takes, made.reference)
            for name, row in _compared(listener, turns, number, database in localisation).items():
                rows[name].append(row)
        table = [
            (name, *("" if np.isnan(one) else f"{one:.2f}" for one in np.mean(values, 0)))
            for name, values in rows.items()
        ]
        print(markdown_table((database, *HEADER), table), flush=True)


def _compared(listener: HrirSet, turns: list, seed: int, localise: bool) -> dict[str, list[float]]:
    grid, sets, more = listener.directions, {}, {}
    for name, prior in (("Gaussian", "gaussian"), ("Score prior", "score")):
        start = time.perf_counter()
        personal = personalize_hrtf(turns, prior=prior)  # type: ignore[arg-type]
        seconds = time.perf_counter() - start
        sets[name] = personal.responses.nearest(grid)
        more[name] = 100 * _coverage(personal, listener), seconds
    for name, given in (("A draw, given the turns", personal), ("A draw, given nothing", None)):
        start = time.perf_counter()
        sets[name] = next(draw_hrtfs(1, given, seed=seed)).nearest(grid)
        more[name] = np.nan, time.perf_counter() - start
    heard = {}
    if localise:
        from benchmarks.localisation import localisation_errors  # An optional package.

        heard = localisation_errors(listener, sets)
    unknown = np.nan, np.nan
    return {
        name: [*_errors(hrirs, listener), *more.get(name, unknown), *heard.get(name, unknown)]
        for name, hrirs in {"Own HRTF": listener.hrirs, **sets}.items()
    }


def _errors(hrirs: Float[np.ndarray, "n 2 taps"], listener: HrirSet) -> tuple[float, float, float]:
    hrtf = align(hrirs).hrtf
    return (
        directional_lsd_db(hrtf, align(listener.hrirs).hrtf),
        np.abs(correlation_itd_us(hrirs) - correlation_itd_us(listener.hrirs)).mean(),
        notch_depth_db(hrtf, listener.directions),
    )


def _coverage(personal: PersonalHrtf, listener: HrirSet) -> float:
    """Of the 90 % intervals, once the colour that all directions share is out."""
    rows = (listener.directions @ personal.responses.directions.T).argmax(-1)
    missed = personal.level_db[rows] - decibels(align(listener.hrirs).hrtf)
    inside = np.abs(missed - missed.mean(0)) <= INTERVAL_DEVIATIONS * personal.uncertainty_db[rows]
    return inside[..., LSD_BAND].mean()


if __name__ == "__main__":
    tyro.cli(main)
