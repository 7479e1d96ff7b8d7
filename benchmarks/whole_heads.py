"""Whole sets from the same three turns: the score prior beside its baselines, and its draws."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import tyro
from jaxtyping import Float

from benchmarks.faultless import HeldOut, held_out
from benchmarks.sittings import LABORATORIES, Recorded, estimated, record
from hrtf_jax import HrirSet, draw_hrtfs, personalize_hrtf, to_vectors
from hrtf_jax.dsp.alignment import align, correlation_itd_us
from hrtf_jax.dsp.conventions import INTERVAL_DEVIATIONS, decibels
from hrtf_jax.evaluation.metrics import LSD_BAND, directional_lsd_db, notch_depth_db, score_hrtf
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.prior.models import shipped_population
from hrtf_jax.prior.population import mean_hrirs
from hrtf_jax.report.figures import KILOHERTZ, new_figure, save_figure
from hrtf_jax.simulation.interpolation import interpolator_of
from hrtf_jax.sphere.listener import PersonalHrtf

Hrirs = Float[np.ndarray, "directions 2 taps"]

HEADER = (
    "LSD",
    "Directional LSD",
    "ITD error (µs)",
    "Notch depth",
    "Coverage (%)",
    "Quadrant errors (%)",
    "Polar error (°)",
)
OWN, MEAN, OURS = "Own HRTF", "Mean listener", "Score prior"


def main(
    data: Path,
    out: Path = Path("out/whole_heads"),
    split: HeldOut = "test",
    databases: tuple[str, ...] = LABORATORIES,
    localisation: tuple[str, ...] = (),
) -> None:
    """Print a table for each database, and draw its first listener's set into OUT.

    LOCALISATION names the databases whose tables get the last two columns.
    """
    configure_jax()
    for database in databases:
        rows, unknown = defaultdict(list), (np.nan, np.nan)
        for number, listener in enumerate(held_out(data / database, split)):
            made = record(data, listener, "noise", f"{database} {number}")
            (sets, coverage), heard = _sets(listener, made, number), {}
            if database in localisation:
                from benchmarks.localisation import localisation_errors  # An optional package.

                heard = localisation_errors(listener, sets)
            sets = {OWN: listener.hrirs, **sets}
            for name, hrirs in sets.items():
                more = coverage.get(name, np.nan), *heard.get(name, unknown)
                rows[name].append([*_errors(hrirs, listener), *more])
            if number == 0:
                _plot_median_plane(out / f"{database}.png", listener, sets)
        table = [
            (name, *("" if np.isnan(one) else f"{one:.2f}" for one in np.mean(values, 0)))
            for name, values in rows.items()
        ]
        print(markdown_table((database, *HEADER), table), flush=True)


def _sets(
    listener: HrirSet, made: Recorded, seed: int
) -> tuple[dict[str, Hrirs], dict[str, float]]:
    """Each at the listener's directions, and the coverage in percent of those with intervals."""
    grid, turns = listener.directions, estimated(made.takes, made.reference)
    personal = {
        "Without the reference take": personalize_hrtf(estimated(made.takes, None)),
        "Gaussian": personalize_hrtf(turns, prior="gaussian"),
        OURS: personalize_hrtf(turns),
    }
    sets = {MEAN: mean_hrirs(shipped_population(), grid)}
    sets |= {name: one.responses.nearest(grid) for name, one in personal.items()}
    for name, given in (("the turns", personal[OURS]), ("nothing", None)):
        sets[f"A draw, given {name}"] = next(draw_hrtfs(1, given, seed=seed)).nearest(grid)
    return sets, {name: 100 * _coverage(one, listener) for name, one in personal.items()}


def _errors(hrirs: Hrirs, listener: HrirSet) -> tuple[float, float, float, float]:
    ours, truth = align(hrirs), align(listener.hrirs)
    return (
        score_hrtf(ours, truth).lsd_db,
        directional_lsd_db(ours.hrtf, truth.hrtf),
        np.abs(correlation_itd_us(hrirs) - correlation_itd_us(listener.hrirs)).mean(),
        notch_depth_db(ours.hrtf, listener.directions),
    )


def _plot_median_plane(path: Path, listener: HrirSet, sets: dict[str, Hrirs]) -> None:
    titles = {MEAN: "The mean listener", OURS: "From three turns", OWN: "Measured in a laboratory"}
    figure, angles_deg = new_figure(10, 3.4), np.arange(-40, 221, 2)
    directions = to_vectors(np.stack([0 * angles_deg, angles_deg], -1))
    for axes, (name, title) in zip(figure.subplots(1, 3, sharey=True), titles.items(), strict=True):
        left = interpolator_of(listener._replace(hrirs=sets[name])).at(directions).hrtf[:, 0]
        mesh = axes.pcolormesh(KILOHERTZ, angles_deg, decibels(left), vmin=-25, vmax=15)
        axes.set(title=title, xlabel="Frequency (kHz)", xlim=(0, 18), xticks=range(0, 18, 4))
        axes.set_yticks([0, 90, 180], ["Front", "Above", "Behind"])
    figure.colorbar(mesh, label="Level at the left ear (dB)")
    save_figure(path, figure)


def _coverage(personal: PersonalHrtf, listener: HrirSet) -> float:
    """Of the 90 % intervals, once the colour that all directions share is out."""
    rows = (listener.directions @ personal.responses.directions.T).argmax(-1)
    missed = personal.level_db[rows] - decibels(align(listener.hrirs).hrtf)
    inside = np.abs(missed - missed.mean(0)) <= INTERVAL_DEVIATIONS * personal.uncertainty_db[rows]
    return inside[..., LSD_BAND].mean()


if __name__ == "__main__":
    tyro.cli(main)
