"""This writes a take's folder, whole or not at all."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hrtf_jax.core import Audio
from hrtf_jax.io.atomic import unwritable, write_versioned
from hrtf_jax.io.audio import write_audio
from hrtf_jax.io.drafts import draft_prefix
from hrtf_jax.io.task_json import TASK_FORMAT


@contextmanager
def drafted_take(
    folder: Path,
    recording: Audio,
    source: Audio | None,
    description: dict[str, Any] | None,
    subtype: str = "PCM_24",
) -> Iterator[Path]:
    """Write the take beside `folder`, yield that draft, and then move it into place.

    With no source, the recording is a response. With nothing for `task.json`, it is of equipment.
    """
    draft = folder.with_name(draft_prefix() + folder.name)
    signals = {"recording": recording, "source": source} if source else {"response": recording}
    try:
        for role, audio in signals.items():
            write_audio(draft / f"{role}.wav", audio, subtype)
        if description is not None:
            write_versioned(draft / "task.json", TASK_FORMAT, description)
    except BaseException:
        shutil.rmtree(draft, ignore_errors=True)
        raise
    yield draft
    move_folder(draft, folder)


def move_folder(folder: Path, place: Path) -> None:
    try:
        place.parent.mkdir(exist_ok=True)
        folder.rename(place)
    except OSError as error:
        raise unwritable(place, error) from error
