"""Task folders: finding them, and reading all that an estimator may see."""

import hashlib
import json
import math
from pathlib import Path
from typing import Any, NamedTuple

from hrtf_jax.dsp.directions import Direction
from hrtf_jax.errors import InputError, require
from hrtf_jax.io.audio import Audio, is_audio, read_audio
from hrtf_jax.io.text import read_text, unknown_key_message

TASK_FORMAT = 1
_KEYS = ("azimuth_deg", "elevation_deg", "comment", "format_version")
_EXAMPLE = '{"azimuth_deg": 30, "elevation_deg": 0}'
_AUDIO_ROLES = ("recording", "source", "loudspeaker", "microphones")
_HASHED_BYTES = 1 << 26


class Task(NamedTuple):
    """A binaural recording, what the loudspeaker played, and where it stood.

    `loudspeaker` (one channel) and `microphones` (one, or left and right) are optional impulse
    responses of the equipment, which are divided out.
    """

    recording: Audio
    source: Audio
    direction: Direction
    loudspeaker: Audio | None = None
    microphones: Audio | None = None


class TaskFiles(NamedTuple):
    """Where a task is. What is given here takes the place of what its folder holds."""

    name: str
    folder: Path | None
    recording: Path | None = None
    source: Path | None = None
    direction: Direction | None = None
    loudspeaker: Path | None = None
    microphones: Path | None = None

    def read(self) -> Task:
        direction = self.read_direction()
        paths = self.audio_paths()
        return Task(direction=direction, **{role: read_audio(path) for role, path in paths.items()})

    def read_direction(self) -> Direction:
        if self.direction is not None:
            return checked_direction(*self.direction)
        path = self._find("task.json")
        if path is None:
            raise InputError(f"{self.folder}: has no task.json with the direction. Add {_EXAMPLE}.")
        return read_direction(path)

    def audio_paths(self) -> dict[str, Path]:
        paths = {role: getattr(self, role) or self._find(role) for role in _AUDIO_ROLES}
        for role in ("recording", "source"):
            require(
                paths[role],
                f"{self.folder}: has no {role} file. Add {role}.wav (or .flac, .ogg, .aiff, .mp3).",
            )
        return {role: path for role, path in paths.items() if path}

    def truth_path(self) -> Path | None:
        """For scoring only."""
        return self._find("truth.sofa")

    def fingerprint(self) -> str:
        """Changes when anything that `read` returns would."""
        state = hashlib.sha256(repr(self.read_direction()).encode())
        for role, path in self.audio_paths().items():
            try:
                with path.open("rb") as file:
                    status = path.stat()
                    # Hashing a huge file would delay its refusal; its date stands in for the rest.
                    rest = status.st_mtime_ns if status.st_size > _HASHED_BYTES else 0
                    state.update(f"{role} {status.st_size} {rest}".encode())
                    state.update(file.read(_HASHED_BYTES))
            except OSError as error:
                raise InputError(
                    f"{path}: cannot be read ({error.strerror}). Check the path."
                ) from error
        return state.hexdigest()[:16]

    def _find(self, name: str) -> Path | None:
        """The file of this name, or the audio file of this stem, in any letter case."""
        if self.folder is None:
            return None
        found = [path for path in _entries(self.folder) if _role(path) == name]
        require(
            len(found) < 2,
            f"{self.folder}: has both {' and '.join(path.name for path in found)}. Keep one.",
        )
        return found[0] if found else None


def find_tasks(folder: Path) -> list[TaskFiles]:
    """The tasks in `folder`, by name, or `folder` itself if it is one."""
    require(folder.is_dir(), f"{folder}: no such folder. Give a folder with a subfolder per task.")
    tasks = [TaskFiles(path.name, path) for path in _entries(folder) if _is_task(path)]
    if not tasks and _is_task(folder):
        tasks = [TaskFiles(folder.resolve().name, folder)]
    require(
        tasks,
        f"{folder}: holds no task. Each task is a subfolder with recording.wav, source.wav and "
        "task.json.",
    )
    return tasks


def read_direction(path: Path) -> Direction:
    text = read_text(path)
    try:
        values = json.loads(text, object_pairs_hook=_without_repeats)
        require(isinstance(values, dict), f"is not a JSON object. Write it as {_EXAMPLE}.")
        for key in values:
            require(key in _KEYS, unknown_key_message(key, _KEYS))
        version = values.get("format_version", TASK_FORMAT)
        require(
            version == TASK_FORMAT,
            f"has format version {version!r}, and this hrtf_jax reads version {TASK_FORMAT}. "
            "Upgrade hrtf_jax.",
        )
        for key in Direction._fields:
            require(key in values, f"the direction lacks '{key}'. Write it as {_EXAMPLE}.")
        return checked_direction(values["azimuth_deg"], values["elevation_deg"])
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: is not valid JSON ({error}). Write it as {_EXAMPLE}, with straight quotes, "
            "a decimal point, and no comment, code fence or trailing comma."
        ) from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def checked_direction(azimuth_deg: Any, elevation_deg: Any) -> Direction:
    """Numbers, or numbers as text, with the azimuth brought into [0, 360)."""
    azimuth, elevation = (
        _degrees("azimuth", azimuth_deg, 360),
        _degrees("elevation", elevation_deg, 90),
    )
    return Direction(round(azimuth % 360, 6) % 360, elevation + 0.0)


def _degrees(name: str, value: Any, limit: int) -> float:
    try:
        number = float(str(value).strip().removesuffix("°").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = math.nan
    require(
        abs(number) <= limit,
        f"the {name} is {value!r}. Give degrees from -{limit} to {limit}, such as 30 or -12.5.",
    )
    return number


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        name = key.strip().lower()
        require(values.setdefault(name, value) is value, f"gives '{name}' twice. Keep one.")
    return values


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be listed ({error.strerror}). Check its rights."
        ) from error


def _role(path: Path) -> str:
    return (path.stem if is_audio(path) else path.name).lower()


def _is_task(path: Path) -> bool:
    """Any one of a task's files marks it, so that an incomplete task fails and is not missed."""
    if not path.is_dir():
        return False
    try:
        return any(
            is_audio(entry) or _role(entry) in ("task.json", "truth.sofa")
            for entry in _entries(path)
        )
    except InputError:
        return True
