"""One listener's estimates to an HRTF set on a regular grid."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.alignment import align, minimum_phase, to_hrir
from hrtf_jax.dsp.conventions import BINS, FREQUENCIES_HZ, SAMPLE_RATE, decibels
from hrtf_jax.dsp.directions import Direction, angles_deg, as_left_ears, to_degrees, to_vectors
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.dsp.harmonics import harmonics
from hrtf_jax.dsp.resampling import resample_response
from hrtf_jax.errors import require
from hrtf_jax.estimation.findings import DISQUALIFYING
from hrtf_jax.estimation.result import Estimate, Failure
from hrtf_jax.io.sofa import HrirSet
from hrtf_jax.personalize.delays import complete_itds
from hrtf_jax.personalize.magnitudes import Levels, complete_levels
from hrtf_jax.prior.population import ORDER, Population, load_population

MAX_TASKS = 128
_UNSTATED_UNCERTAINTY_DB = 2.5  # For the methods that give none.
_ALIGNMENT_JUMP = 4.0  # Samples.


class PersonalHrtf(NamedTuple):
    """Minimum-phase HRIRs with the ITD inside the taps, and what they were made from."""

    responses: HrirSet
    level_db: Float[np.ndarray, "directions 2 bins"]
    itd_us: Float[np.ndarray, "directions"]
    used: dict[str, Estimate]
    next_direction: Direction  # Where one more recording would teach the most.
    warnings: tuple[str, ...]


def personalize_hrtf(
    estimates: Sequence[Estimate | Failure] | Mapping[str, Estimate | Failure],
    *,
    sample_rate: int = SAMPLE_RATE,
    grid_deg: float = 5.0,
    diffuse_field: bool = False,
    population: Population | None = None,
) -> PersonalHrtf:
    """Complete the sphere from what `estimate_batch` gave for one listener, or a mapping by name.

    Failures, and estimates that contradict their direction or the rest, are left out and named.
    """
    if not isinstance(estimates, Mapping):
        estimates = {f"task {number}": one for number, one in enumerate(estimates)}
    check_request(len(estimates), grid_deg)
    population, grid = population or load_population(), regular_grid(grid_deg)
    used, warnings = _usable(estimates)
    require(
        used, "No task gave a usable estimate. Correct them and try again. " + " ".join(warnings)
    )
    directions = to_vectors([one.direction for one in used.values()])
    unstated = np.full((2, BINS), _UNSTATED_UNCERTAINTY_DB)
    measured = Levels(
        directions,
        decibels(np.stack([one.hrtf for one in used.values()])),
        np.stack(
            [
                unstated if one.uncertainty_db is None else one.uncertainty_db
                for one in used.values()
            ]
        ),
    )
    level_db, rejected = complete_levels(population, measured, grid)
    for name in [list(used)[index] for index in rejected]:
        del used[name]
        warnings.append(
            f"{name} was left out: it contradicts the other recordings. Check its direction, and "
            "that it is of the same listener with the microphones in the same place."
        )
    directions = np.delete(directions, rejected, 0)
    itds = complete_itds(
        population, directions, np.array([_itd(one) for one in used.values()]), grid
    )
    if diffuse_field:
        level_db -= _diffuse_field_db(level_db, grid)
    responses = HrirSet(minimum_phase_hrirs(level_db, itds), grid, SAMPLE_RATE).resampled(
        sample_rate
    )
    upcoming = _next_direction(population, directions)
    return PersonalHrtf(
        responses, level_db, itds / SAMPLE_RATE * 1e6, used, upcoming, tuple(warnings)
    )


def check_request(tasks: int, grid_deg: float) -> None:
    require(
        1 <= tasks <= MAX_TASKS, f"There are {tasks} tasks. Give 1 to {MAX_TASKS} of one listener."
    )
    require(
        1 <= grid_deg <= 5 and np.isclose(90 / grid_deg, round(90 / grid_deg)),
        f"The grid's spacing is {grid_deg} degrees. Give a divisor of 90 from 1 to 5.",
    )


def regular_grid(step_deg: float) -> Float[np.ndarray, "directions 3"]:
    """Even rings, even azimuths from 0 and one point per pole, as OpenAL's makemhr needs."""
    quarter = round(90 / step_deg)
    rings = [(a, e) for e in range(1 - quarter, quarter) for a in range(4 * quarter)]
    return to_vectors(np.array([(0, -quarter), *rings, (0, quarter)]) * 90 / quarter)


def minimum_phase_hrirs(
    level_db: Float[np.ndarray, "n 2 bins"], itds: Float[np.ndarray, "n"]
) -> Float[np.ndarray, "n 2 taps"]:
    closed = np.concatenate([level_db, level_db[..., -1:]], -1)
    # Interpolated through the cepstrum, which would alias on so few bins.
    cepstrum = fft.irfft(closed)[..., : BINS + 1]
    cepstrum[..., 1:BINS] *= 2
    fine_db = fft.rfft(cepstrum, 8 * BINS).real
    return to_hrir(minimum_phase(10 ** (fine_db / 20))[..., :-1:4], itds)


def _usable(estimates: Mapping[str, Estimate | Failure]) -> tuple[dict[str, Estimate], list[str]]:
    used, warnings = {}, []
    for name, one in estimates.items():
        if isinstance(one, Failure):
            warnings.append(f"{name} was left out: {one.message}")
        elif reasons := [found for found in one.findings if found.code in DISQUALIFYING]:
            warnings.append(f"{name} was left out. {reasons[0].message}")
        else:
            used[name] = one
    return used, warnings


def _itd(estimate: Estimate) -> float:
    """By the alignment that the population's ITDs come from, unless that jumped to a later path."""
    aligned = float(align(resample_response(estimate.hrir, estimate.sample_rate, SAMPLE_RATE)).itd)
    fitted = estimate.itd_us * SAMPLE_RATE / 1e6
    return aligned if abs(aligned - fitted) < _ALIGNMENT_JUMP else fitted


def _diffuse_field_db(
    level_db: Float[np.ndarray, "n 2 bins"], grid: Float[np.ndarray, "n 3"]
) -> Float[np.ndarray, "bins"]:
    """The power over the sphere and both ears. The roll-off at the band's edge is left in."""
    area = np.hypot(grid[:, 0], grid[:, 1])
    power = np.average(np.mean(10 ** (level_db / 10), 1), 0, area)
    return 10 * np.log10(power) * ramp(FREQUENCIES_HZ, 20_500, 19_000)


def _next_direction(population: Population, recorded: Float[np.ndarray, "n 3"]) -> Direction:
    """The direction that removes the most variance from all the others."""
    grid = regular_grid(15)
    points = np.vstack([grid, recorded])
    flat = population.deviations_db[..., ::4].swapaxes(0, 1).reshape((ORDER + 1) ** 2, -1)
    ears = [harmonics(ear, ORDER) for ear in as_left_ears(points).swapaxes(0, 1)]
    kernel = np.sum([ear @ (flat @ flat.T) @ ear.T for ear in ears], 0)
    kernel /= kernel.diagonal().mean()
    across, among = kernel[: len(grid), len(grid) :], kernel[len(grid) :, len(grid) :]
    left = kernel[: len(grid), : len(grid)] - across @ np.linalg.solve(
        among + 0.2 * np.eye(len(among)), across.T
    )
    gain = np.hypot(grid[:, 0], grid[:, 1]) @ left**2 / (left.diagonal() + 0.2)
    # A loudspeaker is hard to place far below or above the head.
    reachable = (grid[:, 2] > -0.6) & (grid[:, 2] < 0.9) & (angles_deg(grid, recorded).min(-1) > 5)
    return Direction(*to_degrees(grid[np.argmax(gain * reachable)]).tolist())
