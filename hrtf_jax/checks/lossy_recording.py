"""This checks for a recording that has been through a codec, whatever its file is now."""

import numpy as np
from jaxtyping import Float

from hrtf_jax.checks.contract import Measurement, Suspicion
from hrtf_jax.checks.evidence.comparison import CENTRES_HZ, LOWER_EDGES_HZ, ComparedTake, per_bin
from hrtf_jax.core import Task
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, SAMPLE_RATE
from hrtf_jax.dsp.filtering import block_means, excerpt, frame_spectra, power_of
from hrtf_jax.estimation.preparation.arrival import ARRIVAL_TAP
from hrtf_jax.estimation.preparation.given_response import is_response
from hrtf_jax.estimation.preparation.prepare import Prepared
from hrtf_jax.findings import Code, Finding, has, warning

_FRAME, _MAX_FRAMES, _BANDS = 1024, 512, 256
_BAND_HZ = SAMPLE_RATE / 2 / _BANDS
_EDGES = np.arange(round(3_000 / _BAND_HZ), round(20_400 / _BAND_HZ))[:, None]
_BELOW = _EDGES + np.arange(-6, -1)
_ABOVE = np.minimum(_EDGES + np.arange(2, 40), round(21_000 / _BAND_HZ))  # Resamplers cut there.
# The rest were tuned on the validation listeners, with and without the fault.
_EQUIPMENT_FALL_DB = 25  # Codecs fell by 33 dB or more.
_EMPTY_DB = 100  # Below its strongest band, a source holds only rounding.
_QUARTER, _SOUNDING = 0.25, 3  # The last is a band's loud cells over its quiet ones.
_REPLACED = 0.7  # The unexplained share of a band from which the codec has made it up.
_DOUBT_DB = 0.3 + FREQUENCIES_HZ / 16_000


def lossy_file(task: Task) -> Suspicion:
    finding = warning(
        Code.LOSSY_RECORDING,
        "below their top quality, codecs discard high frequencies and differences between the "
        "ears. Record to WAV or FLAC.",
    )
    return Suspicion(Measurement(task.recording.lossy, 0), 0, finding, doubt_db=_DOUBT_DB)


def cut_off(task: Prepared) -> Suspicion | None:
    """Look for a level that falls at once and stays down, though the source goes on."""
    signals = task.source[task.recorded_from :], task.recording[:, task.recorded_from :]
    if is_response(task.source):  # One frame, with the direct sound in its middle.
        source, recording = (
            excerpt(one, at - _FRAME // 2, at + _FRAME // 2)
            for one, at in zip(signals, (0, ARRIVAL_TAP), strict=True)
        )
        signals = source, recording
    hop = max(len(signals[0]) // _MAX_FRAMES, _FRAME)
    played, heard = (power_of(frame_spectra(one, _FRAME, hop)) for one in signals)
    played_db, heard_db = _levels_db(played), _levels_db(heard.sum(0))
    above_db = _median(played_db[:, _ABOVE])
    own_db = _median(played_db[:, _BELOW]) - above_db
    falls_db = _median(heard_db[:, _BELOW]) - heard_db[:, _ABOVE].max(-1) - own_db.clip(0)
    falls_db *= above_db[0] > played_db.max() - _EMPTY_DB
    kind, edge = np.unravel_index(falls_db.argmax(), falls_db.shape)
    lowest = (falls_db[kind] > min(falls_db.max() / 2, _EQUIPMENT_FALL_DB)).argmax()
    hz = float(_EDGES[lowest, 0] * _BAND_HZ)
    if _EDGES[edge, 0] * _BAND_HZ >= task.bandwidth_hz:
        return None
    below_db = heard_db[kind, _BELOW[lowest]]
    fall_db = Measurement(falls_db[kind, edge], below_db.std() / np.sqrt(len(below_db) - 1))
    finding = _finding(f"it ends abruptly at {hz:.0f} Hz")
    return Suspicion(fall_db, _EQUIPMENT_FALL_DB, finding, doubt_db=_DOUBT_DB, bandwidth_hz=hz)


def cost_of_codec(take: ComparedTake) -> Suspicion | None:
    """Once a codec is known, measure the share of each band that follows only in level."""
    if not has(take.verdict.findings, Code.LOSSY_RECORDING):
        return None
    cells = take.cells
    rank = cells.predicted.argsort(1).argsort(1) / cells.predicted.shape[1]
    # Loud moments less quiet ones, so that steady noise is not counted.
    contrast = (rank > 1 - _QUARTER) * 1.0 - (rank < _QUARTER)
    loud, quiet = (np.sum(cells.heard * (contrast == sign), (0, 1)) for sign in (1, -1))
    judged = (loud > _SOUNDING * quiet) & (take.task.bandwidth_hz > CENTRES_HZ)
    lost = judged * np.clip(
        np.sum(cells.residual * contrast, (0, 1)) / (loud - quiet + 1e-20), 0, 1
    )
    loss_db = per_bin(-10 * np.log10(1 - np.minimum(lost, _REPLACED)))
    kept_hz = float(LOWER_EDGES_HZ[lost > _REPLACED].min(initial=np.inf))
    finding = _finding("its treble is partly noise")
    return Suspicion(Measurement(lost.max(), 0), 0, finding, None, loss_db, kept_hz)


def _levels_db(power: Float[np.ndarray, "frames f"]) -> Float[np.ndarray, "2 bands"]:
    """Give the mean and the median level, since some codecs let the loudest moments through."""
    both = np.stack([power.mean(0), _median(power.T)])
    return 10 * np.log10(block_means(both[:, :-1], _BANDS) + 1e-20)


def _median(values: Float[np.ndarray, "*n k"]) -> Float[np.ndarray, "*n"]:
    """Give the upper median. Sorting short rows is twice as fast as `np.median`."""
    return np.sort(np.ascontiguousarray(values))[..., values.shape[-1] // 2]


def _finding(sign: str) -> Finding:
    return warning(
        Code.LOSSY_RECORDING,
        f"{sign}, as after a codec or a lower sample rate, whatever the file is now. Record "
        "straight to WAV or FLAC, and not through Bluetooth or a call.",
    )
