"""This takes a moving head through its stages, to the HRTF along its track.

A turn's track comes from the sound, and a tracked take's from its log. All that follows is shared.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from hrtf_jax.dsp.conventions import SAMPLE_RATE, band
from hrtf_jax.dsp.directions import Track, Tracked, Turn, ring, tilted, to_degrees, wrapped
from hrtf_jax.dsp.filtering import excerpt, local_mean
from hrtf_jax.estimation.delay.segments import SEGMENT
from hrtf_jax.estimation.preparation.prepare import CENTRE_TAP, Prepared
from hrtf_jax.estimation.result import trusted_band_hz
from hrtf_jax.findings import Code, Verdict, has, refuse_unless
from hrtf_jax.prior.population import Population
from hrtf_jax.programs import OnDevices
from hrtf_jax.turns.dereverberation import cleared_segments
from hrtf_jax.turns.follow import follow_turn
from hrtf_jax.turns.levels import sector_levels
from hrtf_jax.turns.pose import Pose
from hrtf_jax.turns.reliability import Reliability
from hrtf_jax.turns.result import TurnEstimate
from hrtf_jax.turns.ring import expected_levels
from hrtf_jax.turns.sectors import AZIMUTHS_DEG, ByDirection, by_direction, ring_grid, sphere_grid

if TYPE_CHECKING:
    from hrtf_jax.turns.tracked.follow import LogFit

_EVERY_DEG = 10  # Of a turn's directions that are returned. Each has had its neighbours' say.
_TRACK_STEP = 2  # Segments.
# Chosen, then checked on the validation listeners.
_LEVEL_BAND, _BALANCE_BAND = band(500, 4_000), band(500, 2_500)
# Of the circle or the sphere. On less, the ears' own difference passes for the microphones'.
_BALANCED_ARC = 0.45
_SOUNDING, _SOUNDING_SEGMENTS = 0.02, 21  # Of the source's mean power, over about a second.
_TRUSTED_SHARE = 0.7  # The quantile of the sectors whose better ear gives the trusted band.


class MeasuredTurn(NamedTuple):
    """This is a turn or a tracked take, before it is checked."""

    stated: Turn
    time_s: Float[np.ndarray, "segments"]
    track: Float[np.ndarray, "segments 3"]  # The source's direction.
    pose: Pose | None  # Of a turn.
    log_fit: "LogFit | None"  # Of a tracked take.
    reliability: Reliability
    sounding: Bool[np.ndarray, "segments"]  # Where the source plays.
    by_direction: ByDirection
    level_db: Float[np.ndarray, "sectors 2 bins"]  # At the population's level.
    uncertainty_db: Float[np.ndarray, "sectors 2 bins"]
    expected_db: Float[np.ndarray, "sectors 2 bins"]  # The population's.
    apart_db: float  # By how much the left channel is above the right, or 0 if too short an arc.
    calibrated: tuple[str, ...]
    population: Population

    @property
    def azimuth_deg(self) -> Float[np.ndarray, "segments"]:
        """Give the source's azimuth, on the ring if it is a turn's. It is continuous."""
        if self.pose:
            return self.pose.azimuth_deg
        return np.unwrap(to_degrees(self.track)[:, 0], period=360)

    @property
    def kept(self) -> Bool[np.ndarray, "sectors"]:
        """Give the sectors that the estimate has."""
        reached = self.by_direction.reached
        kept = reached & (AZIMUTHS_DEG % _EVERY_DEG == 0) if self.pose else reached
        return kept if kept.any() else reached

    @property
    def departure_db(self) -> Float[np.ndarray, "kept 2 bins"]:
        return (self.level_db - self.expected_db)[self.kept]

    @property
    def weight(self) -> Float[np.ndarray, "kept 2 bins"]:
        return 1 / (1 + self.uncertainty_db[self.kept] ** 2)

    @property
    def snr(self) -> Float[np.ndarray, "bins"]:
        spectra, variance = (
            np.asarray(one)[self.by_direction.reached] for one in self.by_direction.sectors
        )
        return np.quantile(np.max(np.abs(spectra) ** 2 / variance, 1), _TRUSTED_SHARE, 0) - 1


def measure_turn(
    task: Prepared, stated: Turn, population: Population, on_devices: OnDevices
) -> MeasuredTurn:
    """Measure a moving head, or raise `InputError` for a take that cannot be followed at all."""
    pose = log_fit = None
    if isinstance(stated, Tracked):
        # SciPy's rotations are slow to import, and nothing else needs them.
        from hrtf_jax.turns.tracked.follow import follow_log

        followed, reliability, log_fit = follow_log(task, stated, population, on_devices)
        grid = sphere_grid()
    else:
        followed, reliability, pose = follow_turn(task, population, on_devices)
        grid = ring_grid(pose.elevation_deg, pose.pitch_deg)
    cleared = cleared_segments(task, followed, on_devices)
    found = by_direction(followed, cleared, reliability.used, grid, on_devices)
    expected_db = expected_levels(population, grid.centres)
    level_db, uncertainty_db = sector_levels(
        found, expected_db, log_fit.deviation_deg if log_fit else 0
    )
    refuse_unless(
        np.isfinite(level_db + uncertainty_db).all(),
        Code.DIVERGED,
        "recording",
        "gave no finite estimate. Record it again, with full-band sound and no processing.",
    )
    weight = found.reached[:, None, None] / (1 + uncertainty_db**2)
    gain_db, apart_db = _gains_db(level_db - expected_db, weight, found.reached)
    return MeasuredTurn(
        stated,
        ((np.arange(len(reliability.used)) + 0.5) * SEGMENT + task.origin) / SAMPLE_RATE,
        followed.directions,
        pose,
        log_fit,
        reliability,
        _sounding(task),
        found,
        level_db - gain_db,
        uncertainty_db,
        expected_db,
        apart_db,
        task.calibrated,
        population,
    )


def to_turn_estimate(
    task: Prepared, turn: MeasuredTurn, verdict: Verdict, repair: bool, sample_rate: int
) -> TurnEstimate:
    """Ears differ less than most microphones do, so with `repair` the channels are evened out.

    What little is left between calibrated microphones is the listener's own, and stays.
    """
    own = task.gains_known and not has(verdict.findings, Code.UNEQUAL_MICROPHONES)
    apart_db = turn.apart_db * (repair and not own)
    kept, found, fit = turn.kept, turn.by_direction, turn.log_fit
    if turn.pose is None:  # Its sectors are not evenly filled, so each has moved from its centre.
        azimuths_deg, elevations_deg = to_degrees(found.directions[kept]).T
    else:
        azimuths_deg, elevations_deg = AZIMUTHS_DEG[kept].astype(float), None
    return TurnEstimate(
        turn=turn.stated,
        track=_track(turn),
        azimuths_deg=azimuths_deg,
        level_db=turn.level_db[kept] - apart_db * np.array([[0.5], [-0.5]]),
        uncertainty_db=np.hypot(turn.uncertainty_db[kept], verdict.doubt_db),
        itds_us=found.itd[kept] / SAMPLE_RATE * 1e6,
        sample_rate=sample_rate,
        balance_db=verdict.balance_db + apart_db,
        drift_ppm=task.drift * 1e6,
        trusted_band_hz=trusted_band_hz(turn.snr, verdict.doubt_db),
        calibrated=task.calibrated,
        warnings=tuple(finding.message for finding in verdict.findings),
        findings=verdict.findings,
        pitch_deg=turn.pose.pitch_deg if turn.pose else 0.0,
        elevations_deg=elevations_deg,
        log_offset_s=fit and fit.offset_s,
        log_rate=fit and fit.rate,
        yaw_drift_deg_per_min=fit and fit.drift_deg_per_min,
    )


def _track(turn: MeasuredTurn) -> Track:
    """Give the source's direction as the head saw it, where a log or the sound shows that."""
    first, last = np.flatnonzero(turn.reliability.used)[[0, -1]]
    shown = np.arange(first, last + 1, _TRACK_STEP)
    shown = shown[np.broadcast_to(turn.reliability.tracked, len(turn.track))[shown]]
    near_deg, seen = turn.azimuth_deg[shown], turn.track[shown]
    if turn.pose:  # Its ring is given at the stated elevation, as its directions are.
        seen = tilted(ring(near_deg, turn.stated.elevation_deg), turn.pose.pitch_deg)
    azimuth_deg, elevation_deg = to_degrees(seen).T
    return Track(turn.time_s[shown], near_deg + wrapped(azimuth_deg - near_deg), elevation_deg)


def _gains_db(
    departure_db: Float[np.ndarray, "sectors 2 bins"],
    weight: Float[np.ndarray, "sectors 2 bins"],
    reached: Bool[np.ndarray, "sectors"],
) -> tuple[float, float]:
    """Give the shared gain, and left over right. A take gets the population's level."""
    shared = np.average(departure_db, weights=weight * _LEVEL_BAND)
    left, right = np.average(departure_db, (0, 2), weight * _BALANCE_BAND)
    return float(shared), float((reached.mean() > _BALANCED_ARC) * (left - right))


def _sounding(task: Prepared) -> Bool[np.ndarray, "segments"]:
    count = -(-len(task.source) // SEGMENT)
    played = excerpt(task.source, -CENTRE_TAP, count * SEGMENT - CENTRE_TAP)
    played[: task.recorded_from] = 0
    power = np.mean(played.reshape(count, 1, SEGMENT) ** 2, -1)
    return local_mean(power, _SOUNDING_SEGMENTS, 1)[:, 0] > _SOUNDING * power.mean()
