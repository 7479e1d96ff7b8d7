"""The processing that a recording has been through, and what is left to trust."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.checks import traces
from hrtf_jax.checks.cutoff import cutoff_hz
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, SPEED_OF_SOUND
from hrtf_jax.estimation.motion.sway import Sway
from hrtf_jax.estimation.preparation.prepare import Prepared
from hrtf_jax.findings import JUMP_REMEDY, SPOILING, Code, Finding, Verdict, has, warning

# Tuned on the validation listeners, with and without each fault. First, what draws a warning.
_GAIN_SPREAD_DB, _PUMPING_DB, _SUPPRESSED_DB = 0.5, 1.0, -2.0
_SUPPRESSED_IN_STEP_DB = -5.0
_MISSING, _GATED = 0.008, 0.002
_UNSEEN_SWAY_MM, _SWAY_EXPONENT = 1.5, 3  # Across the sound's path, sway is not tracked.
_COHERENT_SHARE = 0.3  # Of what sway leaves coherent.
_KEPT = 0.15  # Unexplained, of the lowest band.
# Then, the deviations that make the intervals hold again.
_GAIN_DOUBT, _PUMPING_DOUBT, _MISSING_DOUBT_DB = 0.8, 1.0, 8.0
_SUPPRESSION_DOUBT, _SUPPRESSION_DOUBT_DB = 1.3, 0.5
_CODEC_DOUBT_DB = 0.3 + FREQUENCIES_HZ / 16_000
_REPLACED = 0.7  # The share of a band that is unexplained, from which a codec has made it up.

_SIDE_EFFECTS = (Code.TIME_JUMP, Code.AUTOMATIC_GAIN)  # Any other processing leaves these too.


class _Trace(NamedTuple):
    """What one kind of processing has left."""

    finding: Finding
    doubt_db: Float[np.ndarray, "bins"] | float
    bandwidth_hz: float = np.inf


def assessed(task: Prepared, sway: Sway | None, verdict: Verdict) -> Verdict:
    """With a finding, and with doubt, for each kind of processing that shows."""
    cutoff = _cutoff_hz(task)
    cells = traces.compare(task, min(cutoff, task.bandwidth_hz))
    found = (
        _codec(task, cells, cutoff, sway, verdict),
        _suppression(cells),
        _dropout(cells) or _gate(cells),
        _gain(task, cells),
    )
    return _with_traces(verdict, *found)


def with_cutoff(task: Prepared, verdict: Verdict) -> Verdict:
    """For a turn. The other traces show only against one fixed response."""
    if (cutoff := _cutoff_hz(task)) >= task.bandwidth_hz:
        return verdict
    found = _lossy(f"it ends abruptly at {cutoff:.0f} Hz")
    return _with_traces(verdict, _Trace(found, _CODEC_DOUBT_DB, cutoff))


def _cutoff_hz(task: Prepared) -> float:
    return cutoff_hz(task.recording[:, task.recorded_from :], task.source[task.recorded_from :])


def _with_traces(task: Verdict, *found: _Trace | None) -> Verdict:
    for finding, doubt_db, bandwidth_hz in filter(None, found):
        same = SPOILING if finding.code in _SIDE_EFFECTS else [Code(finding.code)]
        task = task._replace(
            findings=task.findings if has(task.findings, *same) else (*task.findings, finding),
            doubt_db=np.hypot(task.doubt_db, doubt_db),
            bandwidth_hz=min(task.bandwidth_hz, bandwidth_hz),
        )
    return task


def _codec(
    task: Prepared, cells: traces.Comparison, cutoff: float, sway: Sway | None, verdict: Verdict
) -> _Trace | None:
    bandwidth, cut = min(cutoff, task.bandwidth_hz), cutoff < task.bandwidth_hz
    lost = traces.unexplained(cells) * (bandwidth > traces.CENTRES_HZ)
    moved_mm = np.hypot(_UNSEEN_SWAY_MM, np.hypot(sway.rms_mm, sway.interaural_mm) if sway else 0)
    radians = 2 * np.pi * traces.CENTRES_HZ / SPEED_OF_SOUND * moved_mm / 1000
    made_up = 1 - lost < _COHERENT_SHARE * np.exp(-_SWAY_EXPONENT * radians**2)
    # A codec keeps the lowest bands, and another sound in the room does not.
    if not (
        cut or (made_up.any() and lost[0] < _KEPT) or has(verdict.findings, Code.LOSSY_RECORDING)
    ):
        return None
    found = _lossy(f"it ends abruptly at {cutoff:.0f} Hz" if cut else "its treble is only noise")
    loss_db = _per_bin(-10 * np.log10(1 - np.minimum(lost, _REPLACED)))
    kept_hz = traces.LOWER_EDGES_HZ[lost > _REPLACED].min(initial=bandwidth)
    return _Trace(found, loss_db + _CODEC_DOUBT_DB, float(kept_hz))


def _lossy(sign: str) -> Finding:
    return warning(
        Code.LOSSY_RECORDING,
        f"{sign}, as after a codec or a lower sample rate, whatever the file is now. Record "
        "straight to WAV or FLAC, and not through Bluetooth or a call.",
    )


def _suppression(cells: traces.Comparison) -> _Trace | None:
    power_db, coherent_db = traces.quiet_gains_db(cells)
    if power_db > _SUPPRESSED_DB and (power_db > 0 or coherent_db > _SUPPRESSED_IN_STEP_DB):
        return None
    found = warning(
        Code.NOISE_SUPPRESSION,
        f"quiet sound was turned down by {-min(power_db, coherent_db):.0f} dB, which takes level "
        "from the weak bands. Turn off noise reduction and voice enhancement, and record again.",
    )
    loss_db = _per_bin(traces.suppression_db(cells))
    return _Trace(found, _SUPPRESSION_DOUBT * loss_db + _SUPPRESSION_DOUBT_DB)


def _dropout(cells: traces.Comparison) -> _Trace | None:
    share = traces.missing_share(cells)
    if share < _MISSING:
        return None
    found = warning(
        Code.TIME_JUMP,
        f"about {share:.0%} of the sound is not where it should be, and that could not be mended. "
        + JUMP_REMEDY,
    )
    return _Trace(found, _MISSING_DOUBT_DB * np.sqrt(share))


def _gate(cells: traces.Comparison) -> _Trace | None:
    shares = traces.gated_shares(cells)
    if shares.max() < _GATED:
        return None
    found = warning(
        Code.NOISE_SUPPRESSION,
        f"quiet moments were cut out, and with them up to {shares.max():.0%} of a band's sound. "
        "Turn off the noise gate, and record again.",
    )
    return _Trace(found, _MISSING_DOUBT_DB * np.sqrt(_per_bin(shares)))


def _gain(task: Prepared, cells: traces.Comparison) -> _Trace | None:
    spread_db = traces.gain_spread_db(cells)
    pumping_db = 0 if task.trackable else traces.pumping_db(cells)
    if spread_db < _GAIN_SPREAD_DB and pumping_db < _PUMPING_DB:
        return None
    found = warning(
        Code.AUTOMATIC_GAIN,
        f"the level wanders by {max(spread_db, pumping_db):.1f} dB, which colours the estimate. "
        "Turn off automatic gain, limiters and compressors, in the player too, and record again.",
    )
    return _Trace(found, max(_GAIN_DOUBT * spread_db, _PUMPING_DOUBT * pumping_db))


def _per_bin(values: Float[np.ndarray, "bands"]) -> Float[np.ndarray, "bins"]:
    return np.interp(FREQUENCIES_HZ, traces.CENTRES_HZ, values)
