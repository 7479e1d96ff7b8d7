"""The processing that a recording has been through, and what is left to trust."""

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, SPEED_OF_SOUND
from hrtf_jax.estimation.findings import SPOILING, Code, has, warning
from hrtf_jax.estimation.motion.sway import Sway
from hrtf_jax.estimation.preparation.prepare import Prepared
from hrtf_jax.estimation.processing import traces
from hrtf_jax.estimation.processing.cutoff import cutoff_hz

# Tuned on the validation listeners, with and without each fault. First, what draws a warning.
_GAIN_SPREAD_DB, _PUMPING_DB, _SUPPRESSED_DB = 0.7, 1.2, -2.0
_UNSEEN_SWAY_MM, _SWAY_EXPONENT = 1.5, 3  # Across the sound's path, sway is not tracked.
_COHERENT_SHARE = 0.3  # Of what sway leaves coherent.
# Then, the deviations that make the intervals hold again.
_GAIN_DOUBT, _PUMPING_DOUBT = 0.7, 1.0
_SUPPRESSION_DOUBT, _SUPPRESSION_DOUBT_DB = 1.5, 0.5
_CODEC_DOUBT, _CODEC_DOUBT_DB = 1.0, 0.3 + FREQUENCIES_HZ / 16_000
_REPLACED = 0.7  # The share of a band that is unexplained, from which a codec has made it up.


def assessed(task: Prepared, sway: Sway | None) -> Prepared:
    """With a finding, and with doubt, for each kind of processing that shows."""
    cells = traces.compare(task)
    for check in (_codec, _suppression, _changing_gain):
        task = check(task, cells, sway)
    return task


def _codec(task: Prepared, cells: traces.Comparison, sway: Sway | None) -> Prepared:
    cutoff = cutoff_hz(task.recording[:, task.recorded_from :], task.source[task.recorded_from :])
    cut = cutoff is not None and cutoff < task.bandwidth_hz
    bandwidth = cutoff if cutoff and cut else task.bandwidth_hz
    lost = traces.unexplained(cells) * (bandwidth > traces.CENTRES_HZ)
    moved_mm = np.linalg.norm(
        [_UNSEEN_SWAY_MM, *((sway.rms_mm, sway.interaural_mm) if sway else ())]
    )
    radians = 2 * np.pi * traces.CENTRES_HZ / SPEED_OF_SOUND * moved_mm / 1000
    made_up = 1 - lost < _COHERENT_SHARE * np.exp(-_SWAY_EXPONENT * radians**2)
    known = has(task.findings, Code.LOSSY_RECORDING)
    if not (known or cut or made_up.any()):
        return task
    if (replaced := lost > _REPLACED).any():
        bandwidth = min(bandwidth, traces.LOWER_EDGES_HZ[replaced.argmax()])
    sign = (
        f"it ends abruptly at {cutoff:.0f} Hz"
        if cut
        else "its treble is noise in place of the sound"
    )
    found = warning(
        Code.LOSSY_RECORDING,
        f"{sign}, as after a codec, whatever the file is now. Record straight to WAV or FLAC, and "
        "not through Bluetooth or a call.",
    )
    doubt = _CODEC_DOUBT * _per_bin(-10 * np.log10(1 - np.minimum(lost, _REPLACED)))
    return task._replace(
        bandwidth_hz=float(bandwidth),
        findings=task.findings if known else (*task.findings, found),
        doubt_db=np.hypot(task.doubt_db, doubt + _CODEC_DOUBT_DB),
    )


def _suppression(task: Prepared, cells: traces.Comparison, sway: Sway | None) -> Prepared:
    deepest_db = 10 * np.log10(np.sort(traces.power_ratios(cells)[:6])[1] + 1e-9)
    if deepest_db > _SUPPRESSED_DB:
        return task
    found = warning(
        Code.NOISE_SUPPRESSION,
        f"quiet sound was turned down by {-deepest_db:.0f} dB, which takes level from the weak "
        "bands. Turn off noise reduction, gates and voice enhancement, and record again.",
    )
    doubt = _SUPPRESSION_DOUBT * _per_bin(traces.suppression_db(cells)) + _SUPPRESSION_DOUBT_DB
    return task._replace(findings=(*task.findings, found), doubt_db=np.hypot(task.doubt_db, doubt))


def _changing_gain(task: Prepared, cells: traces.Comparison, sway: Sway | None) -> Prepared:
    spread_db = traces.gain_spread_db(cells)
    pumping_db = 0 if task.trackable else traces.pumping_db(cells)
    if spread_db < _GAIN_SPREAD_DB and pumping_db < _PUMPING_DB:
        return task
    found = warning(
        Code.AUTOMATIC_GAIN,
        f"the level wanders by {max(spread_db, pumping_db):.1f} dB, which colours the estimate. "
        "Turn off automatic gain, limiters and compressors, in the player too, and record again.",
    )
    doubt = max(_GAIN_DOUBT * spread_db, _PUMPING_DOUBT * pumping_db)
    findings = task.findings if has(task.findings, *SPOILING) else (*task.findings, found)
    return task._replace(findings=findings, doubt_db=np.hypot(task.doubt_db, doubt))


def _per_bin(values: Float[np.ndarray, "bands"]) -> Float[np.ndarray, "bins"]:
    return np.interp(FREQUENCIES_HZ, traces.CENTRES_HZ, values)
