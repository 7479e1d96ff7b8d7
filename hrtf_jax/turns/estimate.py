"""This takes a turning take through its stages, to the HRTF along the turn."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from hrtf_jax.dsp.conventions import SAMPLE_RATE, band
from hrtf_jax.dsp.directions import Track, Turn, ring, tilted, to_degrees, wrapped
from hrtf_jax.dsp.filtering import excerpt, local_mean
from hrtf_jax.estimation.delay.segments import SEGMENT, SEGMENT_RATE
from hrtf_jax.estimation.preparation.prepare import CENTRE_TAP, Prepared
from hrtf_jax.estimation.result import trusted_band_hz
from hrtf_jax.findings import Code, Verdict, has, refuse_unless
from hrtf_jax.prior.population import Population
from hrtf_jax.programs import OnDevices
from hrtf_jax.turns.dereverberation import cleared_segments
from hrtf_jax.turns.follow import Followed, balanced, follow, padded_segments
from hrtf_jax.turns.levels import sector_levels
from hrtf_jax.turns.pose import Pose
from hrtf_jax.turns.reliability import Reliability, reliability_of
from hrtf_jax.turns.result import TurnEstimate
from hrtf_jax.turns.ring import along
from hrtf_jax.turns.sectors import AZIMUTHS_DEG, ByAzimuth, by_azimuth

HOW_TO_TURN = "Face the loudspeaker, and turn once round, one way, in about half a minute."
_MAX_MINUTES = 4  # Which bounds the memory.
_EVERY_DEG = 10  # Of the directions that are returned. Each has had its neighbours' say.
_TRACK_STEP = 2  # Segments.
# Chosen, then checked on the validation listeners.
_LEAST_HEARD_S = 1.0
_LEVEL_BAND, _BALANCE_BAND = band(500, 4_000), band(500, 2_500)
# Of the circle. On less, the ears' own difference passes for the microphones'.
_BALANCED_ARC = 0.45
_SOUNDING, _SOUNDING_SEGMENTS = 0.02, 21  # Of the source's mean power, over about a second.
_TRUSTED_SHARE = 0.7  # The quantile of the sectors whose better ear gives the trusted band.


class MeasuredTurn(NamedTuple):
    """This is a turn before it is checked. The sectors are those at `AZIMUTHS_DEG`."""

    stated: Turn
    time_s: Float[np.ndarray, "segments"]
    pose: Pose
    reliability: Reliability
    sounding: Bool[np.ndarray, "segments"]  # Where the source plays.
    by_azimuth: ByAzimuth
    level_db: Float[np.ndarray, "sectors 2 bins"]  # At the population's level.
    uncertainty_db: Float[np.ndarray, "sectors 2 bins"]
    expected_db: Float[np.ndarray, "sectors 2 bins"]  # The population's.
    apart_db: float  # By how much the left channel is above the right, or 0 if too short an arc.
    calibrated: tuple[str, ...]
    population: Population

    @property
    def kept(self) -> Bool[np.ndarray, "sectors"]:
        """Give the sectors that the estimate has."""
        kept = self.by_azimuth.reached & (AZIMUTHS_DEG % _EVERY_DEG == 0)
        return kept if kept.any() else self.by_azimuth.reached

    @property
    def departure_db(self) -> Float[np.ndarray, "kept 2 bins"]:
        return (self.level_db - self.expected_db)[self.kept]

    @property
    def weight(self) -> Float[np.ndarray, "kept 2 bins"]:
        return 1 / (1 + self.uncertainty_db[self.kept] ** 2)

    @property
    def snr(self) -> Float[np.ndarray, "bins"]:
        spectra, variance = (
            np.asarray(one)[self.by_azimuth.reached] for one in self.by_azimuth.sectors
        )
        return np.quantile(np.max(np.abs(spectra) ** 2 / variance, 1), _TRUSTED_SHARE, 0) - 1


def measure_turn(
    task: Prepared, stated: Turn, population: Population, on_devices: OnDevices
) -> MeasuredTurn:
    """Measure a turn, or raise `InputError` for a take that cannot be followed at all."""
    refuse_unless(
        len(task.source) <= _MAX_MINUTES * 60 * SAMPLE_RATE,
        Code.TURN_NOT_FOLLOWED,
        "recording",
        f"holds over {_MAX_MINUTES} minutes of the source. Cut it to the turn.",
    )
    followed, reliability = _followed(task, population, on_devices)
    _require_followed(reliability)
    cleared = cleared_segments(task, followed, on_devices)
    found = by_azimuth(followed, cleared, reliability.used, on_devices)
    expected_db = along(followed.ring.level_db, AZIMUTHS_DEG)
    level_db, uncertainty_db = sector_levels(found.sectors, found.reached, expected_db)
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
        followed.pose,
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
    first, last = np.flatnonzero(turn.reliability.used)[[0, -1]]
    shown, kept = slice(first, last + 1, _TRACK_STEP), turn.kept
    return TurnEstimate(
        turn=turn.stated,
        track=_track(turn, shown),
        azimuths_deg=AZIMUTHS_DEG[kept].astype(float),
        level_db=turn.level_db[kept] - apart_db * np.array([[0.5], [-0.5]]),
        uncertainty_db=np.hypot(turn.uncertainty_db[kept], verdict.doubt_db),
        itds_us=turn.by_azimuth.itd[kept] / SAMPLE_RATE * 1e6,
        sample_rate=sample_rate,
        balance_db=verdict.balance_db + apart_db,
        drift_ppm=task.drift * 1e6,
        trusted_band_hz=trusted_band_hz(turn.snr, verdict.doubt_db),
        calibrated=task.calibrated,
        warnings=tuple(finding.message for finding in verdict.findings),
        findings=verdict.findings,
        pitch_deg=turn.pose.pitch_deg,
    )


def _track(turn: MeasuredTurn, shown: slice) -> Track:
    """Give the source's direction as the head saw it."""
    on_ring_deg = turn.pose.azimuth_deg[shown]
    seen = tilted(ring(on_ring_deg, turn.stated.elevation_deg), turn.pose.pitch_deg)
    azimuth_deg, elevation_deg = to_degrees(seen).T
    return Track(
        turn.time_s[shown], on_ring_deg + wrapped(azimuth_deg - on_ring_deg), elevation_deg
    )


def _require_followed(reliability: Reliability) -> None:
    """Refuse a take of which nothing can be believed."""
    for holds, cause in (
        (
            reliability.heard.sum() > _LEAST_HEARD_S * SEGMENT_RATE,
            "the direct sound does not stand out of the room and the noise. Play louder, sit "
            "within 2 m of the loudspeaker, and turn slowly.",
        ),
        (
            reliability.ahead is None,
            "its levels are not those of one turn round. The head may have turned back, or far "
            f"too fast. {HOW_TO_TURN}",
        ),
        (reliability.used.any(), f"the turn was far too fast. {HOW_TO_TURN}"),
    ):
        refuse_unless(holds, Code.TURN_NOT_FOLLOWED, "recording", cause)


def _followed(
    task: Prepared, population: Population, on_devices: OnDevices
) -> tuple[Followed, Reliability]:
    segments = balanced(padded_segments(task))
    followed = follow(task, segments, population, on_devices)
    reliability = reliability_of(followed)
    if reliability.ahead is not None:
        followed = follow(task, segments, population, on_devices, reliability.ahead)
        reliability = reliability_of(followed)
    return followed, reliability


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
