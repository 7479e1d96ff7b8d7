"""What is wrong with a turn, and what to record again."""

import numpy as np
from jaxtyping import Bool, Float

from hrtf_jax.checks.diagnosis import DISCOLOURED_DB
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, band
from hrtf_jax.dsp.directions import Turn
from hrtf_jax.estimation.motion.segments import SEGMENT_RATE
from hrtf_jax.findings import EARS_REMEDY, Code, Finding, warning
from hrtf_jax.turns.estimate import HOW_TO_TURN
from hrtf_jax.turns.reliability import Reliability
from hrtf_jax.turns.sectors import AZIMUTHS_DEG

_LEAST_TURN_DEG = 30
_WIDEST_GAP_DEG = 45  # That the completion bridges.
# The rest were chosen, then checked on the validation listeners.
_LOST_S = 2.0
_FAST_DEG_PER_S = 60  # The pace that half of the circle was passed at.
_UNLIKE = 1.5  # Ears reached 0.9.
_GAIN_BAND, _WANDERING_DB, _WANDERING_DOUBT = band(500, 4_000), 0.9, 2.0
_FEWEST_STEPS, _BINS_PER_DRAW = 8, 4
_COLOUR_EDGES_HZ = np.array([1_400, 2_800, 5_600, 9_000])


def course_warnings(
    stated: Turn,
    azimuth_deg: Float[np.ndarray, "segments"],
    time_s: Float[np.ndarray, "segments"],
    sound: Reliability,
    sounding: Bool[np.ndarray, "segments"],
    reached: Bool[np.ndarray, "sectors"],
) -> list[Finding]:
    """`sounding` marks where the source plays."""
    findings, known = [], azimuth_deg[sound.used]
    again = f"Record the turn at elevation {stated.elevation_deg:g} again"
    lost = [run for run in _runs(~sound.heard) if sounding[run].sum() > _LOST_S * SEGMENT_RATE]
    if lost:
        when = " and ".join(
            f"from {time_s[run[0]]:.0f} to {time_s[run[-1]]:.0f} s" for run in lost[:3]
        )
        findings.append(
            warning(
                Code.TURN_LOST,
                f"the direct sound could not be followed {when}, which was left out. {again}, "
                "louder or in more quiet, and without a pause in the playback.",
            )
        )
    if np.ptp(known) < _LEAST_TURN_DEG:
        cause = f"the source stays near azimuth {np.median(known) % 360:.0f}, and only that is used"
        return [*findings, warning(Code.NO_TURN, f"{cause}. {again}. {HOW_TO_TURN}")]
    pace = np.quantile(sound.pace, 0.5, weights=sound.pace, method="inverted_cdf")
    if pace > _FAST_DEG_PER_S:
        cause = f"at {pace:.0f} degrees a second, each direction gets too little sound"
        findings.append(warning(Code.TURN_TOO_FAST, f"{cause}. {again}, in about half a minute."))
    if gaps := _gaps(reached):
        arcs = " and ".join(f"from {first} to {last}" for first, last in gaps)
        cause = f"the azimuths {arcs} are missing (90 is left), and the rest is used"
        findings.append(warning(Code.INCOMPLETE_TURN, f"{cause}. {again}, all the way round."))
    if stated.turned not in (None, found := _way_of(known)):
        findings.append(
            warning(
                Code.SWAPPED_CHANNELS,
                f"the listener is said to have turned {stated.turned}, but the channels show a "
                f"turn to the {found}. Put the left ear first, or correct which way was turned.",
            )
        )
    return findings


def _way_of(azimuth_deg: Float[np.ndarray, "n"]) -> str:
    """A source moves towards the left ear of one who turns right."""
    return "right" if azimuth_deg.argmax() > azimuth_deg.argmin() else "left"


def ear_warnings(
    sound: Reliability,
    departure_db: Float[np.ndarray, "n 2 bins"],
    weight: Float[np.ndarray, "n 2 bins"],
) -> list[Finding]:
    """From the levels' departure from the population's, with the microphones evened out."""
    left, right = np.average(departure_db, 0, weight)
    edges = np.searchsorted(FREQUENCIES_HZ, _COLOUR_EDGES_HZ)
    apart_db = np.abs(np.add.reduceat(left - right, edges)[:-1] / np.diff(edges)).max()
    if apart_db > DISCOLOURED_DB:
        sign = f"the channels differ in colour by {apart_db:.0f} dB"
    elif sound.misfit > _UNLIKE:
        sign = "the levels change through the turn as no listener's do, as under automatic gain"
    else:
        return []
    return [warning(Code.IMPLAUSIBLE, f"{sign}. {EARS_REMEDY}")]


def gain_warnings(
    departure_db: Float[np.ndarray, "n 2 bins"], weight: Float[np.ndarray, "n 2 bins"]
) -> tuple[list[Finding], float]:
    """And the deviation in dB that this adds. A listener's own level changes only slowly."""
    departure_db, weight = departure_db[..., _GAIN_BAND], weight[..., _GAIN_BAND]
    steps_db = np.diff(np.average(departure_db, (1, 2), weight))
    if len(steps_db) < _FEWEST_STEPS:
        return [], 0.0
    noise = _BINS_PER_DRAW * np.mean(1 / weight.sum((1, 2)))
    wander_db = np.sqrt(max(np.var(steps_db) / 2 - noise, 0))
    if wander_db < _WANDERING_DB:
        return [], 0.0
    found = warning(
        Code.AUTOMATIC_GAIN,
        f"the level wanders by {wander_db:.1f} dB from one direction to the next. Turn off "
        "automatic gain, limiters and noise reduction, in the player too, and record again.",
    )
    return [found], _WANDERING_DOUBT * wander_db


def _gaps(reached: Bool[np.ndarray, "sectors"]) -> list[tuple[int, int]]:
    start = int(reached.argmax())
    arcs = [np.roll(AZIMUTHS_DEG, -start)[run] for run in _runs(~np.roll(reached, -start))]
    return [(arc[0], arc[-1]) for arc in arcs if 360 * len(arc) > _WIDEST_GAP_DEG * len(reached)]


def _runs(marked: Bool[np.ndarray, "n"]) -> list[np.ndarray]:
    places = np.flatnonzero(marked)
    return np.split(places, 1 + np.flatnonzero(np.diff(places) > 1)) if len(places) else []
