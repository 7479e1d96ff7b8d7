"""This checks for more movement than the tracking of sway can undo."""

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.take import FittedTake
from hrtf_jax.findings import Code, warning

# On the validation listeners the intervals still held at 12 mm of sway, and no longer at 25.
_MAX_SWAY_MM, _MAX_INTERAURAL_MM, _TRACKING_ERROR_MM = 13.5, 10.5, 0.5


def head_moved(take: FittedTake) -> Suspicion | None:
    if (sway := take.sway) is None:
        return None
    excess_mm = max(sway.rms_mm - _MAX_SWAY_MM, sway.interaural_mm - _MAX_INTERAURAL_MM)
    finding = warning(
        Code.HEAD_MOVED,
        f"it moved by {sway.rms_mm:.0f} mm RMS along the sound's path, and one ear by "
        f"{sway.interaural_mm:.0f} mm against the other, which is more than can be undone. Sit "
        "back, look at a fixed point and record again. If this is a turn on a chair, say so in "
        "task.json.",
    )
    return Suspicion(Measurement(excess_mm, _TRACKING_ERROR_MM), 0, finding)
