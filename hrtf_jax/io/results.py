"""A task's result folder. `result.json` is written last, so it vouches for the other files."""

from pathlib import Path
from typing import Any

import numpy as np

from hrtf_jax.errors import InputError
from hrtf_jax.io.atomic import read_versioned, remove_drafts, write_versioned
from hrtf_jax.io.sofa import HrirSet, write_sofa

RESULT_FORMAT = 1
HRTF_FILE = "hrtf.sofa"
SAMPLES_FILE = "samples.sofa"
RECORD_FILE = "result.json"
DONE, FAILED = "ok", "failed"

Record = dict[str, Any]


def write_result(folder: Path, record: Record, responses: dict[str, HrirSet]) -> None:
    """Replace a result. `responses` maps file names to their content; a failure has none."""
    for name in (RECORD_FILE, HRTF_FILE, SAMPLES_FILE):
        (folder / name).unlink(missing_ok=True)
    remove_drafts(folder)
    try:
        for name, content in responses.items():
            comment = " ".join(record["warnings"])
            write_sofa(folder / name, content, "An HRIR estimated by hrtf_jax", comment)
        write_versioned(folder / RECORD_FILE, RESULT_FORMAT, plain(record))
    except BaseException:
        if not (folder / RECORD_FILE).exists():
            for name in responses:
                (folder / name).unlink(missing_ok=True)
        raise


def read_record(folder: Path) -> Record:
    record = read_versioned(folder / RECORD_FILE, RESULT_FORMAT)
    if record.get("status") == DONE and not (folder / HRTF_FILE).is_file():
        raise InputError(f"{folder}: has lost its {HRTF_FILE}. Run infer again.")
    return record


def plain(value: Any) -> Any:
    """As JSON can hold it: arrays become rounded lists, and NaN becomes null."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return plain(value.astype(float).round(4).tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(value) if np.isfinite(value) else None
    return value
