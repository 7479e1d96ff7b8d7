"""This runs `hrtf-jax complete`."""

import numpy as np

from hrtf_jax.cli.arguments import Complete
from hrtf_jax.cli.console import say, warn
from hrtf_jax.dsp.directions import regular_grid
from hrtf_jax.errors import about, require
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.io.listeners import LEVEL_TOLERANCE_DB, bass_level_db
from hrtf_jax.io.sofa import read_checked, read_note, read_uncertainty, read_unchecked
from hrtf_jax.io.text import counted
from hrtf_jax.listening.export import write_completed_sofa
from hrtf_jax.prior.population import load_population
from hrtf_jax.sphere.listener import check_grid
from hrtf_jax.sphere.sparse import complete_hrtf


def run(arguments: Complete) -> int:
    path, out, stated = arguments.sofa, arguments.out, arguments.uncertainty_db
    require(out.suffix.lower() == ".sofa", f"{out}: is not a SOFA name. End --out in .sofa.")
    check_grid(arguments.grid_deg)
    measured, population = read_checked(path, warn), load_population(arguments.population)
    grid = regular_grid(arguments.grid_deg)
    if arguments.like:
        grid = read_unchecked(arguments.like, warn).directions
    uncertainty_db = read_uncertainty(path) if stated is None else np.array(stated)
    if stated is None and uncertainty_db is not None:
        say(f"Each direction counts by the Uncertainty that {path} gives it.")
    configure_jax()
    with about(path):
        completed = complete_hrtf(
            measured,
            grid,
            population=population,
            prior=arguments.sphere_prior or ("score" if population.score_prior else "gaussian"),
            uncertainty_db=uncertainty_db,
        )
    write_completed_sofa(out, completed, measured.directions, read_note(path))
    unsure_db = completed.overall_uncertainty_db
    say(
        f"Wrote {out}, with {counted(len(grid), 'direction')} from {len(measured.directions)}. "
        f"Their uncertainty is {unsure_db.min():.1f} to {unsure_db.max():.1f} dB."
    )
    if abs(level_db := bass_level_db(completed)) > 2 * LEVEL_TOLERANCE_DB:
        say(
            f"It keeps the measurement's level, which is {level_db:+.0f} dB from that of our other "
            f"sets. In ffmpeg or mpv, add {-level_db:.0f} to the manual's gain."
        )
    return 0
