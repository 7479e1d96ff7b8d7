"""This finds task folders, and reads all that an estimator may see."""

import difflib
import functools
import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from hrtf_jax.core import Audio, Task
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import Direction, Tracked, Turn
from hrtf_jax.errors import InputError, require
from hrtf_jax.findings import Refusal
from hrtf_jax.io.audio import is_audio, read_audio, stated_frames
from hrtf_jax.io.calibration import read_calibration
from hrtf_jax.io.curves import CURVE_SUFFIXES
from hrtf_jax.io.head_logs import HEAD_FILE, read_head_log
from hrtf_jax.io.recordings import read_pair, read_recording
from hrtf_jax.io.task_json import EXAMPLE, Description, checked, read_description
from hrtf_jax.io.tracks import TRUE_TRACK_FILE

REFERENCE, HEADPHONES = "reference", "headphones"  # Takes of equipment, by their folders' names.

_CALIBRATIONS = ("loudspeaker", "microphones")
_ROLES = ("recording", "source", "response", "head", *_CALIBRATIONS)
_NAMED_FILES = ("task.json", "truth.sofa", TRUE_TRACK_FILE)
_SIDED = re.compile(r"(?:(recording|response|microphones?)[-_. ]?)?(l|left|r|right)")
_LIKE_A_CALIBRATION = re.compile(r"mic|speaker|calib|\.(cal|frd)$|^\d{6,}(_90deg)?\.txt$")
_PICTURES = (".jpg", ".jpeg", ".png", ".heic", ".pdf")
_HASHED_BYTES = 1 << 26
_LISTED_FILES = 12


class TaskFiles(NamedTuple):
    """This says where a task is. What is given here takes the place of what its folder holds."""

    name: str
    folder: Path | None
    recording: Path | None = None
    source: Path | None = None
    direction: Direction | Turn | None = None
    loudspeaker: Path | None = None
    microphones: Path | None = None
    # With one of these, `recording` or `microphones` is the left ear's alone.
    recording_right: Path | None = None
    microphones_right: Path | None = None
    channels: tuple[int, int] | None = None
    # The loudspeaker and the microphones of a reference take, in place of any files of theirs.
    chain: tuple[Audio, ...] = ()
    response: Path | None = None  # In place of the recording and the source.

    def read(self) -> Task:
        (direction, channels, tracker), paths = self.description(), self.paths()
        if isinstance(direction, Tracked):
            require(
                "head" in paths,
                f"{self.folder}: is a tracked take, but has no log{self._listing()}. Add the "
                f"tracker's log as {HEAD_FILE}.",
            )
            direction = direction.having(log=read_head_log(paths["head"][0], tracker))
        signals = _signals(paths, channels)
        if self.chain:
            return Task(*signals, direction, *self.chain)
        given = {role: read_calibration(*paths[role]) for role in _CALIBRATIONS if role in paths}
        return Task(*signals, direction, **given)

    def signals(self) -> tuple[Audio, Audio]:
        """Give the recording and the source, which are all that a take of equipment has."""
        recording, source = self.as_given()
        if source is None:
            raise InputError(f"{self.folder}: holds a response. Give a recording with its source.")
        return recording, source

    def as_given(self) -> tuple[Audio, Audio | None]:
        """Give the recording and the source, or the response and None."""
        return _signals(self.paths(), self.channels)

    def seconds(self) -> float:
        """Give the recording's length as if at the package's rate, or 0 if reading it will fail."""
        with suppress(InputError):
            return max(map(stated_frames, self._files("recording")), default=0) / SAMPLE_RATE
        return 0.0

    def has_calibration(self) -> bool:
        with suppress(InputError):  # Reading the task will say what is wrong.
            return any(self._files(role) for role in _CALIBRATIONS)
        return False

    def with_files(self, role: str, message: str) -> str:
        """A check on arrays names a signal by its role. Here its files are known."""
        files = self._files(role) or self._files("response")
        return " and ".join(map(str, files)) + message.removeprefix(role)

    @contextmanager
    def naming_files(self) -> Iterator[None]:
        """Put the names of this take's files into any refusal of its signals."""
        try:
            yield
        except Refusal as refusal:
            raise InputError(self.with_files(refusal.role, str(refusal))) from refusal

    def description(self) -> Description:
        if self.direction is not None:
            return Description(checked(self.direction), self.channels)
        path = self._find("task.json")
        if path is None:
            raise InputError(
                f"{self.folder}: has no task.json with the direction{self._listing()}. Add one "
                f"that holds {EXAMPLE}."
            )
        stored = read_description(path)
        return stored._replace(channels=self.channels or stored.channels)

    def paths(self) -> dict[str, tuple[Path, ...]]:
        """Give for each role one file, or the left ear's and the right ear's."""
        paths = {role: self._files(role) for role in _ROLES if role != "response"}
        if not paths["recording"] and (response := self._files("response")):
            paths |= {"response": response, "source": ()}
        for role in () if "response" in paths else ("recording", "source"):
            if not paths[role]:
                raise InputError(
                    f"{self.folder}: has no {role} file{self._listing()}. Name it {role}.wav, or "
                    "with its own suffix. An impulse response, as response.wav, needs neither."
                )
        return {role: files for role, files in paths.items() if files}

    def unused(self) -> list[Path]:
        """Give the folder's files that look meant for a role, but do not fill one."""
        roles = set(_ROLES) - ({"response"} if self._held("recording") else set())
        held = {path for role in roles for path in self._held(role)}
        entries = _entries(self.folder) if self.folder else ()
        return [path for path in entries if path not in held and _looks_meant(path)]

    def truth_path(self) -> Path | None:
        """Find the true HRTF, which only scoring may open."""
        return self._find("truth.sofa")

    def true_track_path(self) -> Path | None:
        """Find the true track, which only scoring may open."""
        return self._find(TRUE_TRACK_FILE)

    def fingerprint(self) -> str:
        """Give a digest that changes when anything that `read` or `unused` returns would."""
        direction, channels, tracker = self.description()
        state = hashlib.sha256(
            f"{direction!r}{channels or ''}{ascii(tracker) * bool(tracker)}".encode()
        )
        for response in self.chain:
            state.update(response.samples.tobytes())
        for path in self.unused():
            state.update(ascii(path.name).encode())
        for role, path in ((role, one) for role, files in self.paths().items() for one in files):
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

    def _files(self, role: str) -> tuple[Path, ...]:
        given = getattr(self, role, None), getattr(self, f"{role}_right", None)
        return tuple(filter(None, given)) or self._held(role)

    def _held(self, role: str) -> tuple[Path, ...]:
        whole, left, right = self._find_each(role, f"{role}/l", f"{role}/r")
        found = (whole,) if whole else tuple(filter(None, (left, right)))
        if not whole and len(found) == 1:
            raise InputError(f"{found[0]}: is for one ear. Add the other ear's file beside it.")
        return found

    def _listing(self) -> str:
        names = _names(self.folder) if self.folder else []
        shown = names[:_LISTED_FILES] + ["more"] * (len(names) > _LISTED_FILES)
        return f", only {', '.join(shown)}" if names else ""

    def _find(self, name: str) -> Path | None:
        return self._find_each(name)[0]

    def _find_each(self, *names: str) -> list[Path | None]:
        """Give the files of which `_role` gives these names."""
        if self.folder is None:
            return [None] * len(names)
        roles = {entry: _role(entry) for entry in _names(self.folder)}
        found = [[entry for entry, role in roles.items() if role == name] for name in names]
        for entries in found:
            if len(entries) > 1:
                raise InputError(f"{self.folder}: has both {' and '.join(entries)}. Keep one.")
        return [self.folder / entries[0] if entries else None for entries in found]


def check_files(*paths: Path | None) -> None:
    for path in filter(None, paths):
        require(path.is_file(), f"{path}: no such file. Check the path.")


def find_tasks(folder: Path) -> list[TaskFiles]:
    """Give the tasks in `folder`, by name, or `folder` itself if it is one."""
    tasks = [take for take in _takes(folder) if not _kind(take)]
    if not tasks and _is_task(folder):
        tasks = [TaskFiles(folder.resolve().name, folder)]
    require(
        tasks,
        f"{folder}: holds no task. Each task is a subfolder with recording.wav, source.wav and "
        "task.json. Make them from measurements that you have with hrtf-jax import.",
    )
    return tasks


def equipment_takes(folder: Path, kind: str) -> list[TaskFiles]:
    """Give the subfolders that hold a take of this `kind`: `REFERENCE` or `HEADPHONES`."""
    return [take for take in _takes(folder) if _kind(take) == kind]


def reference_take(path: Path | None, source: Path | None, tasks: Path | None) -> TaskFiles | None:
    """Find it at a `path`, which is its recording or its folder, or else among the `tasks`."""
    require(path or not source, "--reference-source needs its recording. Give that as --reference.")
    if path is None:
        takes = equipment_takes(tasks, REFERENCE) if tasks else []
        require(len(takes) < 2, f"{tasks}: has {len(takes)} reference takes. Keep one.")
        return takes[0] if takes else None
    if path.is_dir():
        return TaskFiles(path.name, path, source=source)
    check_files(path, source)
    require(source, f"{path}: needs what was played for it. Give that as --reference-source.")
    return TaskFiles(path.name, None, path, source)


def files_of_takes(folder: Path) -> Iterator[Path]:
    """List every file that has a role in this take, or in the takes that this folder holds."""
    for place in (folder, *filter(Path.is_dir, _entries(folder))):
        with suppress(InputError):
            roles = ((path, _role(path.name).partition("/")[0]) for path in _entries(place))
            yield from (path for path, role in roles if role in (*_ROLES, *_NAMED_FILES))


def _signals(
    paths: dict[str, tuple[Path, ...]], channels: tuple[int, int] | None
) -> tuple[Audio, Audio | None]:
    recording = paths.get("recording") or paths["response"]
    require(
        channels is None or len(recording) == 1,
        f"{recording[0]}: is one of two mono files, so there are no channels to choose. Drop that "
        "choice.",
    )
    heard = read_pair(*recording) if recording[1:] else read_recording(recording[0], channels)
    return heard, read_audio(paths["source"][0]) if "source" in paths else None


def _takes(folder: Path) -> list[TaskFiles]:
    require(folder.is_dir(), f"{folder}: no such folder. Give a folder with a subfolder per task.")
    return [TaskFiles(path.name, path) for path in _entries(folder) if _is_task(path)]


def _kind(take: TaskFiles) -> str | None:
    """A folder with a direction is a task, whatever it is called."""
    named = re.match(rf"({REFERENCE}|{HEADPHONES})(?![a-z])", take.name.lower())
    with suppress(InputError):
        return named[1] if named and take._find("task.json") is None else None
    return None


def _entries(folder: Path) -> list[Path]:
    return [folder / name for name in _names(folder)]


def _names(folder: Path) -> list[str]:
    try:
        with os.scandir(folder) as entries:  # Making a path of each takes far longer.
            return sorted(entry.name for entry in entries if not entry.name.startswith("."))
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be listed ({error.strerror}). Check its rights."
        ) from error


@functools.lru_cache(1024)
def _role(name: str) -> str:
    """Name it, as "source", or "recording/l" for one ear's file. Any other file's is its name."""
    path = Path(name.lower())
    if path.name == HEAD_FILE:
        return "head"
    stem = path.stem
    sided = _SIDED.fullmatch(stem)
    role = (sided[1] or "recording") if sided else stem
    role = "microphones" if role == "microphone" else role
    if (is_audio(path) and role != "head") or (
        path.suffix in CURVE_SUFFIXES and role in _CALIBRATIONS
    ):
        return f"{role}/{sided[2][0]}" if sided else role
    return path.name


def _looks_meant(path: Path) -> bool:
    name, suffix = path.name.lower(), path.suffix.lower()
    if suffix in _PICTURES or not path.is_file():
        return False
    if "/" in _role(name) or difflib.get_close_matches(
        name.split(".")[0], _CALIBRATIONS, cutoff=0.8
    ):
        return True
    return (is_audio(path) or suffix in CURVE_SUFFIXES) and bool(_LIKE_A_CALIBRATION.search(name))


def _is_task(path: Path) -> bool:
    """Any one of a task's files marks it, so that an incomplete task fails and is not missed."""
    if not path.is_dir():
        return False
    try:
        return any(
            is_audio(entry) or _role(entry.name) in ("task.json", "truth.sofa")
            for entry in _entries(path)
        )
    except InputError:
        return True
