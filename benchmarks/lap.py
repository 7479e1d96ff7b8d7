"""Task 2 of the LAP challenge 2024: SONICOM's sphere from a few clean HRIRs, at 48 kHz."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import tyro
from jaxtyping import Float, Int

from hrtf_jax import HrirSet, complete_hrtf, score_set
from hrtf_jax.cli.console import warn
from hrtf_jax.dsp.directions import to_degrees, to_vectors
from hrtf_jax.io.listeners import Split, load_listeners
from hrtf_jax.io.tables import markdown_table

RATE = 48_000
GIVEN = {
    3: [(0, 0), (90, 0), (0, 90)],
    5: [(0, 0), (45, 0), (-45, 0), (0, 45), (0, -45)],
    19: [(0, 90), *((azimuth, up) for up in (-45, 0, 45) for azimuth in range(0, 360, 60))],
}


def main(data: Path, split: Split = "test") -> None:
    """Print the table. DATA holds sonicom/."""
    errors = defaultdict(list)
    for listener in load_listeners(data / "sonicom", split, warn).values():
        truth = listener.resampled(RATE)
        grid = truth.directions
        for count in (*GIVEN, 100):
            rows = _given(grid, count)
            sparse = HrirSet(truth.hrirs[rows], grid[rows], RATE)
            guesses = {
                "complete_hrtf": complete_hrtf(sparse, grid).hrirs,
                "Gaussian": complete_hrtf(sparse, grid, prior="gaussian").hrirs,
                "Nearest measured": sparse.nearest(grid),
            }
            for name, guess in guesses.items():
                errors[count, name].append(score_set(HrirSet(guess, grid, RATE), truth)[:3])
    table = [(*key, *np.mean(values, 0).round(2)) for key, values in errors.items()]
    print(markdown_table(("Given", "Method", "LSD (dB)", "ILD (dB)", "ITD (µs)"), table))


def _given(grid: Float[np.ndarray, "n 3"], count: int) -> Int[np.ndarray, "count"]:
    if count in GIVEN:
        return (to_vectors(GIVEN[count]) @ grid.T).argmax(-1)
    azimuth, elevation = to_degrees(grid).round(2).T
    return np.lexsort((elevation, azimuth))[::8]


if __name__ == "__main__":
    tyro.cli(main)
