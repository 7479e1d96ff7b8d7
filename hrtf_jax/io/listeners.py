"""This loads folders of SOFA files as listeners, on the package's grid and split by person."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from jaxtyping import Float

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.conventions import FREQUENCIES_HZ, HRIR_TAPS, LEAD_IN, SAMPLE_RATE, band, decibels
from hrtf_jax.errors import InputError, require
from hrtf_jax.io.sides import has_one_ear
from hrtf_jax.io.sofa import Warn, checked_set, read_unchecked

Split = Literal["train", "validation", "test", "all"]

# The paper's test listeners. 88 repeats 22, 96 repeats 1, and 18 is not used.
_HUTUBS_SPLIT = {
    **dict.fromkeys((1, 27, 30, 53, 65, 67), "test"),
    **dict.fromkeys((4, 28), "validation"),
    **dict.fromkeys((18, 88, 96), "unused"),
}
_MIN_SAMPLE_RATE = 32_000
# The level convention: a set's median over its directions is 0 dB in this band, as in a free field.
LEVEL_BAND = band(300, 900)
LEVEL_TOLERANCE_DB = 1.5  # Heads differ by nearly this, so a set within it is left as measured.
_FADE_TAPS = 16


def load_listener(path: Path, warn: Warn, tolerance_db: float = LEVEL_TOLERANCE_DB) -> HrirSet:
    return as_listener(read_unchecked(path, warn), path, warn, tolerance_db)


def as_listener(
    responses: HrirSet, name: object, warn: Warn, tolerance_db: float = LEVEL_TOLERANCE_DB
) -> HrirSet:
    """Bring a set to 44.1 kHz and 256 taps, with each direction once, at a free-field level."""
    responses = checked_set(responses, name, warn)
    require(
        responses.sample_rate >= _MIN_SAMPLE_RATE,
        f"{name}: holds nothing above {responses.sample_rate / 2:g} Hz. "
        f"Use a set that reaches {_MIN_SAMPLE_RATE // 2} Hz.",
    )
    _, first = np.unique(responses.directions.round(4) + 0.0, axis=0, return_index=True)
    keep = np.sort(first)
    keep = keep[responses.hrirs[keep].any(-1).all(-1)]
    require(len(keep), f"{name}: one ear is silent in every direction. Export it again.")
    require(
        not has_one_ear(*responses[:2]), f"{name}: cannot stand for a listener. Export both ears."
    )
    hrirs = _fit_length(responses.resampled(SAMPLE_RATE).hrirs[keep])
    level_db = bass_level_db(HrirSet(hrirs, responses.directions[keep], SAMPLE_RATE))
    if abs(level_db) > tolerance_db:
        hrirs = hrirs * 10 ** (-level_db / 20)
    return HrirSet(hrirs.astype(np.float32), responses.directions[keep], SAMPLE_RATE)


def bass_level_db(responses: HrirSet) -> float:
    """A head barely changes low frequencies, so their level shows a set's own scale."""
    return float(np.median(levels_db_at(responses, FREQUENCIES_HZ[LEVEL_BAND])))


def levels_db_at(responses: HrirSet, hz: Float[np.ndarray, "f"]) -> Float[np.ndarray, "n 2 f"]:
    """Give a set's levels at any frequencies, whatever its rate and length."""
    time = np.arange(responses.hrirs.shape[-1]) / responses.sample_rate
    return decibels(responses.hrirs @ np.exp(-2j * np.pi * np.outer(time, hz)))


def load_listeners(
    folder: Path, split: Split, warn: Warn, tolerance_db: float = LEVEL_TOLERANCE_DB
) -> dict[str, HrirSet]:
    """Load the usable listeners of one split by file stem, and warn of the others."""
    listeners = {}
    for path in split_files(folder, split):
        try:
            listeners[path.stem] = load_listener(path, warn, tolerance_db)
        except InputError as error:
            warn(f"Skipped {error}")
    require(
        listeners,
        f"{folder}: has no usable SOFA file in the '{split}' split. Add listeners (a split needs "
        "2 files for validation, 10 for test), or simulate with --split all.",
    )
    return listeners


def load_laboratories(
    folders: Sequence[Path], split: Split, warn: Warn, tolerance_db: float
) -> dict[str, list[HrirSet]]:
    return {
        name: list(load_listeners(folder, split, warn, tolerance_db).values())
        for name, folder in zip(laboratory_names(folders), folders, strict=True)
    }


def as_folders(data: Sequence[str | Path]) -> list[Path]:
    require(not isinstance(data, str | Path), f"Give the folders as a list: [{str(data)!r}].")
    return [Path(folder) for folder in data]


def laboratory_names(folders: Sequence[Path]) -> list[str]:
    """Give each folder's own name, or its whole path where two share a name."""
    resolved = [folder.resolve() for folder in folders]
    require(folders, "--data names no folder. Give a folder of SOFA files for each laboratory.")
    for folder, path in zip(folders, resolved, strict=True):
        require(resolved.count(path) == 1, f"{folder}: is given twice. Name each folder once.")
    names = [path.name for path in resolved]
    return [
        name if names.count(name) == 1 else str(folder)
        for name, folder in zip(names, folders, strict=True)
    ]


def laboratory_shares(listeners: Sequence[int]) -> Float[np.ndarray, "laboratories"]:
    """Weigh by the root of their counts, so that large ones do not swamp, nor small overfit."""
    return np.sqrt(listeners) / np.sqrt(listeners).sum()


def split_files(folder: Path, split: Split) -> list[Path]:
    """HUTUBS files follow the paper's split; of other files, every tenth is held out for each."""
    require(folder.is_dir(), f"{folder}: no such folder. Give a folder of SOFA files.")
    files = sorted(
        path
        for path in folder.iterdir()
        if path.suffix.lower() == ".sofa" and not path.name.startswith(".")
    )
    roles: dict[Path, str] = {}
    others = []
    for path in files:
        if hutubs := re.match(r"pp(\d+)_HRIRs", path.name):
            roles[path] = _HUTUBS_SPLIT.get(int(hutubs[1]), "train")
        else:
            others.append(path)
    for index, path in enumerate(others):
        roles[path] = {4: "validation", 9: "test"}.get(index % 10, "train")
    training = [path for path in files if roles[path] == "train"]
    if "validation" not in roles.values() and len(training) > 1:
        roles[training[-1]] = "validation"
    return [path for path in files if split in ("all", roles[path])]


def _fit_length(hrirs: Float[np.ndarray, "n 2 taps"]) -> Float[np.ndarray, "n 2 256"]:
    if hrirs.shape[-1] <= HRIR_TAPS:
        return np.pad(hrirs, ((0, 0), (0, 0), (0, HRIR_TAPS - hrirs.shape[-1])))
    envelope = np.abs(hrirs).max(1)
    onset = (envelope > 0.1 * envelope.max(-1, keepdims=True)).argmax(-1)
    taps = np.maximum(onset - LEAD_IN, 0)[:, None, None] + np.arange(HRIR_TAPS)
    cut = np.take_along_axis(np.pad(hrirs, ((0, 0), (0, 0), (0, HRIR_TAPS))), taps, -1)
    cut[..., -_FADE_TAPS:] *= np.hanning(2 * _FADE_TAPS)[_FADE_TAPS:]
    return cut
