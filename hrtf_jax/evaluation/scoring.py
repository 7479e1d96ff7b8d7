"""Stored results against their truths. Only this module opens `truth.sofa`."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.dsp.alignment import Aligned, align
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import angles_deg, to_vectors
from hrtf_jax.errors import InputError, require
from hrtf_jax.evaluation.metrics import Scores, magnitude_distance_db, score_hrtf
from hrtf_jax.io.results import DONE, HRTF_FILE, Record, read_record
from hrtf_jax.io.sofa import read_sofa
from hrtf_jax.io.tables import write_csv
from hrtf_jax.io.tasks import TaskFiles

MISSING = "missing"
INTERVAL_DEVIATIONS = 1.645  # Either side of the estimate, for 90 %.
_COLUMNS = (
    *("task", "status", *Scores._fields, "coverage", "azimuth_deg", "elevation_deg", "itd_us"),
    *(
        "gain",
        "residual_db",
        "drift_ppm",
        "trusted_from_hz",
        "trusted_to_hz",
        "warnings",
        "message",
    ),
)


class Scored(NamedTuple):
    """A result as it is on disk, with the truth if the task has one."""

    record: Record
    hrir: Float[np.ndarray, "2 taps"] | None = None
    estimate: Aligned | None = None
    truth: Aligned | None = None

    @property
    def scores(self) -> Scores | None:
        if self.estimate is None or self.truth is None:
            return None
        return score_hrtf(self.estimate, self.truth)

    @property
    def coverage(self) -> float | None:
        """The share of bins whose true magnitude is inside the 90 % interval."""
        uncertainty = self.record.get("uncertainty_db")
        if self.estimate is None or self.truth is None or uncertainty is None:
            return None
        distance = magnitude_distance_db(self.estimate.hrtf, self.truth.hrtf)
        return float(np.mean(distance <= INTERVAL_DEVIATIONS * np.array(uncertainty)))


def read_truth(task: TaskFiles) -> Aligned | None:
    path = task.truth_path()
    if path is None:
        return None
    responses, direction = read_sofa(path), to_vectors(task.read_direction())
    require(
        len(responses.hrirs) == 1 or angles_deg(direction, responses.directions).min() < 1,
        f"{path}: has many directions, and none is the task's. Keep only the true one.",
    )
    return align(responses.resampled(SAMPLE_RATE).nearest(direction))


def score_result(task: TaskFiles, out: Path) -> Scored:
    """Never raises: what cannot be read shows in the record's status or warnings."""
    try:
        record = read_record(out / task.name)
        if record.get("status") != DONE:
            return Scored(record)
        hrir = read_sofa(out / task.name / HRTF_FILE).resampled(SAMPLE_RATE).hrirs[0]
    except InputError as error:
        return Scored({"task": task.name, "status": MISSING, "message": str(error), "warnings": []})
    try:
        truth = read_truth(task)
    except InputError as error:
        record["warnings"].append(f"Not scored: {error}")
        truth = None
    return Scored(record, hrir, align(hrir), truth)


def write_results_table(path: Path, results: list[Scored]) -> None:
    def row(result: Scored) -> Record:
        low, high = result.record.get("trusted_band_hz", (None, None))
        scores = result.scores
        return {
            **result.record,
            **(scores._asdict() if scores else {}),
            "coverage": result.coverage,
            "trusted_from_hz": low,
            "trusted_to_hz": high,
            "warnings": " | ".join(result.record["warnings"]),
        }

    write_csv(path, _COLUMNS, map(row, results))
