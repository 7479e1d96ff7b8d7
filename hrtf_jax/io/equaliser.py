"""This reads and writes an equaliser, and the note that keeps it in step with a set."""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple, get_args

import numpy as np
import soundfile
from jaxtyping import Float

from hrtf_jax.core import Audio
from hrtf_jax.errors import require
from hrtf_jax.io.audio import read_audio, write_audio

State = Literal["kept", "calibrated", "diffuse field", "equalised"]

EQUALISER_FILE = "equaliser.wav"
NOTE_FORMAT = 1
_MAX_SECONDS = 3  # Anything longer is a recording.


class Colour(NamedTuple):
    """This says what became of the microphones' response, which must be cancelled just once.

    Attributes:
        microphones: "kept" or "calibrated"; for a set also "diffuse field" or "equalised".
        balance_db: The left channel's gain over the right's, which was evened out.
    """

    microphones: State
    balance_db: float = 0.0

    def as_note(self) -> str:
        return json.dumps({"hrtf_jax_colour": NOTE_FORMAT, **self._asdict()})


class Equaliser(NamedTuple):
    """An equaliser is a filter for each side of the headphones.

    Attributes:
        taps: (2, taps), left first.
        sample_rate: In Hz.
        colour: What it assumes about the microphones. It is None for another program's equaliser,
            which is applied unchecked.
    """

    taps: Float[np.ndarray, "2 taps"]
    sample_rate: float
    colour: Colour | None = None


def colour_in(note: str, path: Path) -> Colour | None:
    """Read the colour from a note, or give None if the note is not ours."""
    try:
        values = json.loads(note)
        version = values["hrtf_jax_colour"]
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    state, balance_db = values.get("microphones"), values.get("balance_db")
    require(
        version == NOTE_FORMAT
        and state in get_args(State)
        and isinstance(balance_db, int | float)
        and math.isfinite(balance_db),
        f"{path}: has a note on the microphones that this hrtf_jax cannot read. Upgrade hrtf_jax, "
        "or make the file again.",
    )
    return Colour(state, balance_db)


def write_equaliser(path: Path, equaliser: Equaliser) -> None:
    """Write an equaliser as a float WAV, with its note on the microphones as the comment.

    Args:
        path: Ends in .wav. A file that is there is replaced only once the new one is whole.
        equaliser: From `compensate`.
    """
    note = equaliser.colour.as_note() if equaliser.colour else ""
    write_audio(Path(path), Audio(equaliser.taps, equaliser.sample_rate), "FLOAT", note)


def read_equaliser(path: Path) -> Equaliser:
    """Read an equaliser of ours, or any mono or stereo impulse response of up to 3 s.

    Args:
        path: The file, or the folder that `hrtf-jax headphones` wrote.

    Returns:
        (2, taps) at the file's rate.

    Raises:
        InputError: If it cannot be read, or is no equaliser.
    """
    path = Path(path)
    path = path / EQUALISER_FILE if path.is_dir() else path
    samples, sample_rate, _ = read_audio(path)
    require(
        np.isfinite(samples).all()
        and samples.any(-1).all()
        and samples.shape[-1] <= _MAX_SECONDS * sample_rate,
        f"{path}: is no equaliser: it is silent, holds NaN or lasts over {_MAX_SECONDS} s. Give "
        f"the {EQUALISER_FILE} that hrtf-jax headphones wrote.",
    )
    note = ""
    with suppress(soundfile.LibsndfileError), path.open("rb") as raw:
        note = soundfile.SoundFile(raw).comment
    return Equaliser(samples[[0, -1]], sample_rate, colour_in(note, path))
