"""This holds stored results against their truths. Only it opens the true HRTF and track."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.alignment import Aligned, align
from hrtf_jax.dsp.conventions import INTERVAL_DEVIATIONS, SAMPLE_RATE
from hrtf_jax.dsp.directions import Direction, Track, Turn, angles_deg, to_vectors
from hrtf_jax.errors import InputError, require
from hrtf_jax.evaluation.metrics import (
    Scores,
    azimuth_errors_deg,
    direction_errors_deg,
    magnitude_distance_db,
    score_hrtf,
)
from hrtf_jax.findings import Code, Finding, stored_findings, warning
from hrtf_jax.io.results import DONE, HRTF_FILE, Record, is_turn, read_record
from hrtf_jax.io.sofa import read_own_hrir, read_unchecked
from hrtf_jax.io.tables import write_csv
from hrtf_jax.io.tasks import TaskFiles
from hrtf_jax.io.tracks import TRACK_FILE, read_track

MISSING = "missing"
_COLUMNS = (
    *("task", "status", *Scores._fields, "coverage", "azimuth_deg", "elevation_deg", "itd_us"),
    *("gain", "residual_db", "drift_ppm", "trusted_from_hz", "trusted_to_hz"),
    *("warnings", "message", "findings", "sway_mm", "laboratory", "motion", "azimuth_error_deg"),
    "direction_error_deg",
)


class Scored(NamedTuple):
    """This is a result as it is on disk, with the truth and the scores if the task has one."""

    record: Record
    findings: tuple[Finding, ...]
    hrir: Float[np.ndarray, "2 taps"] | None = None
    estimate: Aligned | None = None
    truth: Aligned | None = None
    scores: Scores | None = None
    coverage: float | None = None  # The share of bins whose truth is inside the 90 % interval.
    track: Track | None = None  # A turn has this in place of all the above.
    true_track: Track | None = None

    @property
    def azimuth_error_deg(self) -> float | None:
        if self.track is None or self.true_track is None:
            return None
        return float(azimuth_errors_deg(self.track, self.true_track).mean())

    @property
    def direction_error_deg(self) -> float | None:
        if self.track is None or self.true_track is None:
            return None
        return float(direction_errors_deg(self.track, self.true_track).mean())

    @property
    def warnings(self) -> list[str]:
        return [finding.message for finding in self.findings if finding.severity == "warning"]

    def against(self, truth: Aligned | None) -> "Scored":
        if self.estimate is None or truth is None:
            return self
        coverage = None
        if (uncertainty := self.record.get("uncertainty_db")) is not None:
            distance = magnitude_distance_db(self.estimate.hrtf, truth.hrtf)
            coverage = float(np.mean(distance <= INTERVAL_DEVIATIONS * np.array(uncertainty)))
        scores = score_hrtf(self.estimate, truth)
        return self._replace(truth=truth, scores=scores, coverage=coverage)


def still_direction(task: TaskFiles) -> Direction:
    direction = task.description().direction
    if isinstance(direction, Turn):
        raise InputError(f"{task.folder}: is a turn, with no one true HRTF. Give still takes.")
    return direction


def read_truth(task: TaskFiles) -> Aligned | None:
    path = task.truth_path()
    if path is None:
        return None
    responses, direction = read_unchecked(path), to_vectors(still_direction(task))
    require(
        len(responses.hrirs) == 1 or angles_deg(direction, responses.directions).min() < 1,
        f"{path}: has many directions, and none is the task's. Keep only the true one.",
    )
    return align(responses.resampled(SAMPLE_RATE).nearest(direction))


def read_result(folder: Path) -> Scored:
    """Read a result without raising: what cannot be read shows in the record's status."""
    try:
        record = read_record(folder)
        if record.get("status") != DONE:
            return Scored(record, stored_findings(record))
        if is_turn(record):
            return Scored(record, stored_findings(record), track=read_track(folder / TRACK_FILE))
        hrir = read_own_hrir(folder / HRTF_FILE)
    except InputError as error:
        record = {"task": folder.name, "status": MISSING, "message": str(error)}
        return Scored(record, stored_findings(record))
    return Scored(record, stored_findings(record), hrir, align(hrir))


def score_result(task: TaskFiles, out: Path) -> Scored:
    """Score a result without raising: a truth that cannot be read becomes a warning."""
    result = read_result(out / task.name)
    try:
        if result.track is not None and (path := task.true_track_path()):
            return result._replace(true_track=read_track(path))
        return result if result.estimate is None else result.against(read_truth(task))
    except InputError as error:
        return result._replace(findings=(*result.findings, warning(Code.NOT_SCORED, str(error))))


def write_results_table(path: Path, results: list[Scored]) -> None:
    def row(result: Scored) -> Record:
        low, high = result.record.get("trusted_band_hz", (None, None))
        scores = result.scores
        return {
            **result.record,
            **(scores._asdict() if scores else {}),
            "coverage": result.coverage,
            "azimuth_error_deg": result.azimuth_error_deg,
            "direction_error_deg": result.direction_error_deg,
            "trusted_from_hz": low,
            "trusted_to_hz": high,
            "warnings": " | ".join(result.warnings),
            "findings": " ".join(finding.code for finding in result.findings),
        }

    write_csv(path, _COLUMNS, map(row, results))
