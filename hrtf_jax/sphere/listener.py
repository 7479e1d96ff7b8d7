"""This turns one listener's estimates into an HRTF set on a regular grid."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.alignment import minimum_phase_hrirs
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, SAMPLE_RATE
from hrtf_jax.dsp.directions import Direction, Turn, regular_grid
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.errors import require
from hrtf_jax.estimation.result import Estimate, Failure
from hrtf_jax.io.equaliser import Colour
from hrtf_jax.io.threads import beside
from hrtf_jax.prior.heads.settings import SpherePrior
from hrtf_jax.prior.models import of_useful_size, with_prior
from hrtf_jax.prior.population import Population
from hrtf_jax.sphere.advice import next_take
from hrtf_jax.sphere.deviations import overall_db
from hrtf_jax.sphere.keeping import departures_db
from hrtf_jax.sphere.magnitudes import MAX_TAKES
from hrtf_jax.sphere.posterior import SpherePosterior, posterior_of
from hrtf_jax.sphere.slipping import slipped_microphones
from hrtf_jax.sphere.strangers import turns_of_strangers
from hrtf_jax.sphere.takes import (
    Take,
    Takes,
    directions_of,
    itds_of,
    measured_levels,
    usable,
    with_corrected_azimuths,
)
from hrtf_jax.tuples import KeepsAttributes
from hrtf_jax.turns.result import TurnEstimate

# With it, the 90 % intervals from turns cover 90 % of the levels of 12 validation listeners.
_WIDENING = 1.06


class _Fields(NamedTuple):
    responses: HrirSet
    level_db: Float[np.ndarray, "directions 2 bins"]
    itd_us: Float[np.ndarray, "directions"]
    used: Takes
    next_direction: Direction | Turn
    warnings: tuple[str, ...]


class PersonalHrtf(KeepsAttributes, _Fields):  # type: ignore[misc]
    """This is one listener's whole sphere, and what it was made from.

    Attributes:
        responses: The set: minimum-phase HRIRs with the ITD inside the taps, on a regular grid.
        level_db: (directions, 2, 128), their magnitudes at `FREQUENCIES_HZ`.
        itd_us: (directions,), positive when the right ear is later.
        used: The estimates that went in, by name. A still take has the azimuth that it was used at.
        next_direction: The take that would improve the set most. It is a `Tracked` or a `Turn`
            if the set was made from one.
        warnings: A message for each take that was left out or moved, for a microphone that
            slipped, and for a turn that seems to be of another person.
        diffuse_field: Whether all that the directions share was divided out. This attribute and
            those below are left out when the tuple is unpacked.
        uncertainty_db: (directions, 2, 128). Apart from the equipment's colour, the true level is
            within 1.645 times this of `level_db` nine times in ten.
        posterior: What `draw_hrtfs` draws from. Its `gaussian` is what the pure functions take.
    """

    diffuse_field: bool = False
    uncertainty_db: Float[np.ndarray, "directions 2 bins"]
    posterior: SpherePosterior

    @property
    def colour(self) -> Colour:
        """Give what became of the microphones' colour, for `equalised` and `render`."""
        if self.diffuse_field:
            return Colour("diffuse field")
        takes = self.used.values()
        calibrated = np.mean(["microphones" in one.calibrated for one in takes]) > 0.5
        balance_db = round(float(np.mean([one.balance_db for one in takes])), 2)
        return Colour("calibrated" if calibrated else "kept", balance_db)

    @property
    def overall_uncertainty_db(self) -> Float[np.ndarray, "directions"]:
        """Give the RMS over both ears, up to 16 kHz."""
        return overall_db(self.uncertainty_db)

    @property
    def stills(self) -> dict[str, Estimate]:
        return {name: one for name, one in self.used.items() if isinstance(one, Estimate)}

    @property
    def turns(self) -> dict[str, TurnEstimate]:
        return {name: one for name, one in self.used.items() if isinstance(one, TurnEstimate)}


def personalize_hrtf(
    estimates: Sequence[Take | Failure] | Mapping[str, Take | Failure],
    *,
    sample_rate: int = SAMPLE_RATE,
    grid_deg: float = 5.0,
    diffuse_field: bool = False,
    population: Population | None = None,
    prior: SpherePrior = "score",
) -> PersonalHrtf:
    """Complete one listener's sphere from turns and still takes, in any mix.

    Failures, and estimates that contradict their direction or the rest, are left out and named.

    Args:
        estimates: Any number, as `estimate_batch` gives them, or a mapping of them by name.
        sample_rate: The set's rate, in Hz.
        grid_deg: The spacing of its directions: a divisor of 90, from 1 to 5.
        diffuse_field: Whether to divide out the response that all directions share.
        population: From `load_population`, in place of the shipped one.
        prior: "gaussian" leaves the population's score prior out.

    Returns:
        The set, whose `responses` go to `write_sofa` and `render`.

    Raises:
        InputError: If no estimate can be used.
    """
    if not isinstance(estimates, Mapping):
        estimates = {f"task {number}": one for number, one in enumerate(estimates)}
    require(estimates, "There are no tasks. Give one or more of one listener.")
    check_grid(grid_deg)
    population, grid = with_prior(population, prior), regular_grid(grid_deg)
    used, warnings = usable(estimates)
    require(
        used, "No task gave a usable estimate. Correct them and try again. " + " ".join(warnings)
    )
    used, corrections = with_corrected_azimuths(of_useful_size(population), used)
    levels = measured_levels(population, used)
    posterior, rejected = posterior_of(population, levels, itds_of(used), grid)
    stills = {
        number: one.trusted_band_hz
        for number, one in enumerate(used.values())
        if isinstance(one, Estimate) and number not in rejected
    }
    for name in [list(used)[index] for index in rejected]:
        del used[name]
        warnings.append(
            f"{name} was left out: it contradicts the other recordings. Check its direction, and "
            "that it is of the same listener with the microphones in the same place."
        )
    warnings += [message for name, message in corrections.items() if name in used]
    turns = {name: one for name, one in used.items() if isinstance(one, TurnEstimate)}
    of_turns = beside(
        lambda: slipped_microphones(population, turns) + turns_of_strangers(population, turns)
    )
    level_db, itds, deviation_db, _ = posterior.expected()
    if 0 < len(stills) <= MAX_TAKES:  # More have had their say at their own directions.
        measured = levels.rows(np.isin(levels.takes, list(stills)))
        level_db = level_db + departures_db(level_db, grid, measured, list(stills.values()))
    level_db, uncertainty_db = as_heard(level_db, grid, diffuse_field), _WIDENING * deviation_db
    responses = HrirSet(minimum_phase_hrirs(level_db, itds), grid, SAMPLE_RATE).resampled(
        sample_rate
    )
    kinds = [one.turn for one in turns.values()]
    upcoming = next_take(population, directions_of(used), grid, uncertainty_db, kinds)
    warnings += of_turns.result()
    return PersonalHrtf(
        responses, level_db, itds / SAMPLE_RATE * 1e6, used, upcoming, tuple(warnings)
    ).having(diffuse_field=diffuse_field, uncertainty_db=uncertainty_db, posterior=posterior)


def check_grid(grid_deg: float) -> None:
    require(
        1 <= grid_deg <= 5 and np.isclose(90 / grid_deg, round(90 / grid_deg)),
        f"The grid's spacing is {grid_deg} degrees. Give a divisor of 90 from 1 to 5.",
    )


def as_heard(
    level_db: Float[np.ndarray, "n 2 bins"], grid: Float[np.ndarray, "n 3"], diffuse_field: bool
) -> Float[np.ndarray, "n 2 bins"]:
    """Loudspeakers lose 0 Hz, and no head does."""
    level_db = np.concatenate([level_db[..., 1:2], level_db[..., 1:]], -1)
    return level_db - _diffuse_field_db(level_db, grid) if diffuse_field else level_db


def _diffuse_field_db(
    level_db: Float[np.ndarray, "n 2 bins"], grid: Float[np.ndarray, "n 3"]
) -> Float[np.ndarray, "bins"]:
    """Give the power over the sphere and both ears. The roll-off at the band's edge is left in."""
    area = np.hypot(grid[:, 0], grid[:, 1])
    power = np.average(np.mean(10 ** (level_db / 10), 1), 0, area)
    return 10 * np.log10(power) * ramp(FREQUENCIES_HZ, 20_500, 19_000)
