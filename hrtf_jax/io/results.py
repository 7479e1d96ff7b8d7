"""A task's result folder. `result.json` is written last, so it vouches for the other files."""

from pathlib import Path
from typing import Any

import numpy as np

from hrtf_jax.errors import InputError
from hrtf_jax.io.atomic import DRAFT, read_versioned, write_versioned
from hrtf_jax.io.sofa import HrirSet, write_sofa

RESULT_FORMAT = 1
HRTF_FILE = "hrtf.sofa"
SAMPLES_FILE = "samples.sofa"
RECORD_FILE = "result.json"
DONE, FAILED = "ok", "failed"

Record = dict[str, Any]


def write_result(folder: Path, record: Record, responses: dict[str, HrirSet]) -> Record:
    """Replace a result, and return its record as stored. `responses` are by file name."""
    record, comment = _plain(record), " ".join(record["warnings"])
    try:
        # All is drafted first, so that a full disk leaves the earlier result whole.
        for name, content in responses.items():
            write_sofa(folder / (DRAFT + name), content, "An HRIR estimated by hrtf_jax", comment)
        write_versioned(folder / (DRAFT + RECORD_FILE), RESULT_FORMAT, record)
        for name in (RECORD_FILE, HRTF_FILE, SAMPLES_FILE):
            (folder / name).unlink(missing_ok=True)
        for name in (*responses, RECORD_FILE):
            (folder / (DRAFT + name)).replace(folder / name)
    finally:
        for draft in folder.glob(DRAFT + "*"):  # Those of a killed run too.
            draft.unlink(missing_ok=True)
    return record


def read_record(folder: Path) -> Record:
    record = read_versioned(folder / RECORD_FILE, RESULT_FORMAT)
    if record.get("status") == DONE and not (folder / HRTF_FILE).is_file():
        raise InputError(f"{folder}: has lost its {HRTF_FILE}. Run infer again.")
    return record


def _plain(value: Any) -> Any:
    """As JSON can hold it: arrays become rounded lists, and NaN becomes null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return _plain(value.astype(float).round(4).tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(value) if np.isfinite(value) else None
    return value
