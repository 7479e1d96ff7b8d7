"""SOFA files are read leniently, and written strictly."""

import unicodedata
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import numpy as np
from jaxtyping import Float
from scipy import fft

from hrtf_jax.core import Audio, HrirSet
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.directions import MIRROR, to_degrees
from hrtf_jax.dsp.filtering import ramp
from hrtf_jax.errors import InputError, require
from hrtf_jax.io import netcdf
from hrtf_jax.io.atomic import replacing
from hrtf_jax.io.sides import fault_of, has_one_ear
from hrtf_jax.io.sofa_convention import free_field_hrir
from hrtf_jax.io.sofa_positions import farthest_sphere, source_offsets, states_right_ear_first

Warn = Callable[[str], None]

MAX_SOFA_BYTES = 2_000_000_000
# Found by trial with libmysofa 1.3, which also refuses any text that is not ASCII.
MAX_PORTABLE_SAMPLES = 2**25
_TITLE_CHARACTERS, _COMMENT_CHARACTERS = 200, 900
_SPELT = str.maketrans({"\N{MICRO SIGN}": "u", "°": " deg"})
_NOMINAL_DISTANCE_M = 1.5
_HEADPHONES = "Headphone"  # In the name of their convention.
UNCERTAINTY = "Uncertainty"  # A variable of ours.
# Of the midrange's energy, our anechoic sets have under 0.3 % so late, and our rooms over 4 %.
_EAR_S, _ROOM_SHARE, _JUDGED_DIRECTIONS = 0.006, 0.015, 64


def read_sofa(path: Path, warn: Warn = warnings.warn) -> HrirSet:
    """Read a SOFA file of impulse responses or transfer functions.

    Args:
        path: A file of up to 2 GB.
        warn: Is told if the file has several distances, of which the farthest is taken, if its
            two channels hold only one ear, or if the responses contradict their directions. Those
            are returned as the file gives them. What then uses the set mends or refuses it.

    Returns:
        The responses at the file's rate and level, left ear first, with `Data.Delay` moved into
        the taps.

    Raises:
        InputError: If it cannot be read, or does not have two channels.
    """
    responses = read_unchecked(path, warn)
    if fault := fault_of(responses.hrirs, responses.directions):
        warn(f"{path}: {fault.cause}")
    return responses


def checked_set(
    responses: HrirSet, name: object = "The set", warn: Warn = warnings.warn
) -> HrirSet:
    """Give a set that is fit to be played or learnt from, with mirrored azimuths negated."""
    fault = fault_of(np.asarray(responses.hrirs), np.asarray(responses.directions))
    if fault is None:
        return responses
    require(fault.kind == "mirrored", f"{name}: {fault.cause}")
    warn(f"{name}: {fault.cause} The azimuths were negated.")
    return responses._replace(directions=responses.directions * MIRROR)


def require_anechoic(responses: HrirSet, name: object) -> None:
    """Refuse a set with a room in it. A chamber's bass may ring, and an equaliser's treble."""
    some = responses.hrirs[:: len(responses.hrirs) // _JUDGED_DIRECTIONS + 1]
    hz = fft.rfftfreq(size := 2 * some.shape[-1], 1 / responses.sample_rate)
    midrange = fft.irfft(fft.rfft(some, size) * ramp(hz, 200, 800) * ramp(hz, 8_000, 4_000))
    energy = np.sum(midrange[..., : size // 2] ** 2, 1)
    late = np.arange(energy.shape[-1]) > energy.argmax(-1)[:, None] + _EAR_S * responses.sample_rate
    require(
        np.sum(energy * late) <= _ROOM_SHARE * energy.sum(),
        f"{name}: still sounds {1000 * _EAR_S:g} ms after its peak, so it holds a room. Give it to "
        "hrtf-jax import, and the tasks to hrtf-jax personalize.",
    )


def read_checked(path: Path, warn: Warn) -> HrirSet:
    return checked_set(read_unchecked(path, warn), path, warn)


def read_unchecked(path: Path, warn: Warn = warnings.warn) -> HrirSet:
    """Read a set without holding its sound against its directions."""
    with opened_sofa(Path(path)) as sofa:
        require_of_a_head(sofa)
        hrirs, sample_rate = _responses(sofa)
        offsets = np.broadcast_to(source_offsets(sofa), (len(hrirs), 3))
        right_first = states_right_ear_first(sofa)
    kept, distance = farthest_sphere(offsets), np.linalg.norm(offsets, axis=-1, keepdims=True)
    if not kept.all():
        warn(
            f"{path}: has sources at several distances. The {kept.sum()} farthest of {len(kept)}, "
            f"at {np.median(distance[kept]):.3g} m, were taken."
        )
    responses = HrirSet(hrirs[kept], (offsets / distance)[kept], sample_rate)
    # Old converters state that of every file, so the sound has to agree.
    fault = fault_of(responses.hrirs, responses.directions) if right_first else None
    if fault and fault.kind == "mirrored":
        responses = responses._replace(hrirs=responses.hrirs[:, ::-1].copy())
    if has_one_ear(responses.hrirs, responses.directions):
        warn(
            f"{path}: holds only one ear: the other is silent, or is the same ear exported twice. "
            "It cannot tell left from right. Export it again, with the left ear and the right."
        )
    return responses


def read_own_hrir(path: Path) -> Float[np.ndarray, "2 taps"]:
    """Read a result's one response at the package's rate. Its geometry is ours, and is skipped."""
    with opened_sofa(path) as sofa:
        hrirs, sample_rate = _responses(sofa)
    return HrirSet(hrirs[:1], np.eye(1, 3), sample_rate).resampled(SAMPLE_RATE).hrirs[0]


def read_headphone_sofa(path: Path) -> list[Audio]:
    """Give the impulse responses at both ears, for each time that the headphones were put on."""
    with opened_sofa(path) as sofa:
        kind = str(getattr(sofa, "SOFAConventions", ""))
        require(
            _HEADPHONES in kind or kind.startswith("General"),
            f"is of the convention {kind[:40]}. Give one of headphones, such as SimpleHeadphoneIR.",
        )
        responses, sample_rate = _responses(sofa)
    return [Audio(pair, sample_rate) for pair in responses]


def write_sofa(
    path: Path,
    responses: HrirSet,
    title: str,
    comment: str = "",
    per_direction: dict[str, Float[np.ndarray, "directions"]] | None = None,
    note: str = "",
) -> None:
    """Write a SimpleFreeFieldHRIR file that sofar and libmysofa accept.

    Args:
        path: A file that is there is replaced only once the new one is whole.
        responses: The set. Its directions are stored at a nominal distance of 1.5 m.
        title: For libmysofa's sake it is spelt in ASCII, and cut to 200 characters.
        comment: It is spelt in ASCII too, and cut to 900 characters.
        per_direction: Further variables of shape (directions,), by name.
        note: Stored as `History`. `Colour.as_note()` here lets commands check an equaliser.
    """
    hrirs = np.asarray(responses.hrirs, float)
    require(
        hrirs.ndim == 3 and hrirs.shape[:2] == (len(responses.directions), 2),
        f"{path}: the responses have shape {hrirs.shape}. Give (directions, 2, taps).",
    )
    distance = np.full((len(hrirs), 1), _NOMINAL_DISTANCE_M)
    positions = np.hstack([to_degrees(responses.directions), distance])
    contents = free_field_hrir(hrirs, responses.sample_rate, positions)
    _, attributes, variables = contents
    attributes["Title"] = _portable(title, _TITLE_CHARACTERS)
    attributes["Comment"] = _portable(comment, _COMMENT_CHARACTERS)
    attributes["History"] = _portable(note, _COMMENT_CHARACTERS)
    for name, values in (per_direction or {}).items():
        require(
            name.isascii() and len(name) > 1 and name not in variables,
            f"{path}: cannot have a variable named {name!r}. Use an ASCII word of your own.",
        )
        variables[name] = netcdf.Variable(np.asarray(values, float), ("M",), {})
    with replacing(Path(path), ".sofa") as draft:
        netcdf.write_contents(draft, contents)


def read_uncertainty(path: Path) -> Float[np.ndarray, "directions"] | None:
    """Read the `Uncertainty` in dB of the directions that `read_sofa` gives, if the file has it."""
    with opened_sofa(path) as sofa:
        if UNCERTAINTY not in sofa.variables:
            return None
        values = np.ma.filled(1.0 * sofa[UNCERTAINTY][:], np.nan)
        kept = farthest_sphere(
            np.broadcast_to(source_offsets(sofa), (len(sofa.dimensions["M"]), 3))
        )
        require(
            values.shape == kept.shape,
            f"its {UNCERTAINTY} is not one number for each direction. Give --uncertainty-db.",
        )
        return values[kept]


def read_note(path: Path) -> str:
    """Read the note of a file that `read_sofa` has accepted."""
    with netcdf.opened(path) as sofa:
        return str(getattr(sofa, "History", ""))


@contextmanager
def opened_sofa(path: Path, whole: bool = True) -> Iterator[netCDF4.Dataset]:
    """Open a file, and name it in any error. Unless it is to be read `whole`, it has no limit."""
    require(path.is_file(), f"{path}: no such file. Check the path.")
    require(
        not whole or path.stat().st_size <= MAX_SOFA_BYTES,
        f"{path}: is over {MAX_SOFA_BYTES / 1e9:g} GB. Export fewer directions or taps.",
    )
    try:
        # Not with sofar, which refuses the convention versions that it does not list.
        with netcdf.opened(path, whole) as sofa:
            yield sofa
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:  # netCDF raises many kinds on a damaged file.
        raise InputError(
            f"{path}: is not a readable SOFA file ({error}). Download or export it again."
        ) from error


def require_of_a_head(sofa: netCDF4.Dataset) -> None:
    require(
        _HEADPHONES not in str(getattr(sofa, "SOFAConventions", "")),
        "holds responses of headphones, and no directions. Give it to hrtf-jax headphones, as "
        "--responses.",
    )


def sample_rate_of(sofa: netCDF4.Dataset) -> float:
    rates = np.unique(np.ma.filled(1.0 * sofa["Data.SamplingRate"][:], np.nan))
    require(
        len(rates) == 1 and 1e3 <= rates[0] <= 1e6,
        f"has sampling rates {rates}. Export it at one audio rate.",
    )
    return float(rates[0])


def delayed(
    responses: Float[np.ndarray, "*n taps"], delay: Float[np.ndarray, "*#n"], sample_rate: float
) -> Float[np.ndarray, "*n longer"]:
    """Move `Data.Delay` into the taps."""
    require(
        np.abs(delay).max() < sample_rate, "has a Data.Delay over a second. Give it in samples."
    )
    if not delay.any():
        return responses
    delay = delay - min(delay.min(), 0)
    size = responses.shape[-1] + int(np.ceil(delay.max()))
    phase = np.exp(-2j * np.pi * delay[..., None] * fft.rfftfreq(2 * size))
    return fft.irfft(fft.rfft(responses, 2 * size) * phase)[..., :size]


def _portable(text: str, length: int) -> str:
    letters = unicodedata.normalize("NFKD", text.translate(_SPELT))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    spelt = plain.encode("ascii", "backslashreplace").decode()
    return spelt if len(spelt) <= length else spelt[: length - 3] + "..."


def _responses(sofa: netCDF4.Dataset) -> tuple[Float[np.ndarray, "directions 2 taps"], float]:
    def stored(name: str) -> np.ndarray:
        # Entries that were never written are masked. Unmasked, they would read as about 1e37.
        return np.ma.filled(1.0 * sofa[name][:], np.nan)

    kind = sofa.DataType
    require(
        kind in ("FIR", "TF"),
        f"holds {kind} data. Export it as SimpleFreeFieldHRIR, or give a room to hrtf-jax import.",
    )
    data = stored("Data.IR") if kind == "FIR" else stored("Data.Real") + 1j * stored("Data.Imag")
    require(
        data.ndim == 3 and data.shape[1] == 2,
        f"has data of shape {data.shape}. Export it as directions x 2 ears x samples.",
    )
    require(
        np.isfinite(data).all() and data.any(),
        "holds missing, NaN, infinite or only zero samples. Export it again.",
    )
    if kind == "TF":
        return _from_spectra(data, stored("N").ravel())
    rate = sample_rate_of(sofa)
    delay = np.atleast_2d(stored("Data.Delay") if "Data.Delay" in sofa.variables else 0.0)
    return delayed(data, delay, rate), rate


def _from_spectra(
    spectra: np.ndarray, frequencies: Float[np.ndarray, "f"]
) -> tuple[Float[np.ndarray, "directions 2 taps"], float]:
    if frequencies[0] > 0:
        spectra = np.concatenate([np.abs(spectra[..., :1]), spectra], -1)
        frequencies = np.concatenate([[0], frequencies])
    require(
        np.allclose(np.diff(frequencies), frequencies[1], rtol=1e-3),
        "holds transfer functions at uneven frequencies. Export it as SimpleFreeFieldHRIR.",
    )
    # Solvers differ in the sign of time. With the right one, the louder ear is the earlier.
    interaural = spectra[:, 0] * spectra[:, 1].conj()
    left_leads = np.angle(np.sum(interaural[:, 1:] * interaural[:, :-1].conj(), -1))
    left, right = np.linalg.norm(spectra, axis=-1).T
    hrirs = fft.irfft(spectra if left_leads @ (left - right) >= 0 else spectra.conj())
    # Referred to the head's centre, the near ear arrives before time zero.
    return np.roll(hrirs, hrirs.shape[-1] // 4, -1), 2 * float(frequencies[-1])
