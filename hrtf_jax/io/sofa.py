"""SOFA files: read leniently, written strictly."""

import shutil
import tempfile
import threading
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sofar
from jaxtyping import Float
from scipy import fft

from hrtf_jax.dsp.directions import to_degrees, to_vectors
from hrtf_jax.dsp.resampling import resample_response
from hrtf_jax.errors import InputError, require
from hrtf_jax.io.atomic import replacing

MAX_SOFA_BYTES = 2_000_000_000
_NOMINAL_DISTANCE_M = 1.5
_NETCDF_LOCK = threading.Lock()  # The netCDF library is not thread-safe.


class HrirSet(NamedTuple):
    """Impulse responses, left ear first, with the unit vector of each source."""

    hrirs: Float[np.ndarray, "directions 2 taps"]
    directions: Float[np.ndarray, "directions 3"]
    sample_rate: float

    def resampled(self, sample_rate: float) -> "HrirSet":
        hrirs = resample_response(self.hrirs, self.sample_rate, sample_rate)
        return HrirSet(hrirs, self.directions, sample_rate)

    def nearest(self, direction: Float[np.ndarray, "*n 3"]) -> Float[np.ndarray, "*n 2 taps"]:
        return self.hrirs[(direction @ self.directions.T).argmax(-1)]


class _PortableSofa(sofar.Sofa):
    def verify(self, *arguments: Any, **options: Any) -> Any:
        issues = super().verify(*arguments, **options)
        # With one direction sofar chooses the dimensions (I, C), which libmysofa refuses.
        self._dimensions["SourcePosition"] = "MC"
        return issues


def read_sofa(path: Path) -> HrirSet:
    """The responses in a FIR or TF file, with `Data.Delay` moved into the taps."""
    path = Path(path)
    require(path.is_file(), f"{path}: no such file. Check the path.")
    require(
        path.stat().st_size <= MAX_SOFA_BYTES,
        f"{path}: is over {MAX_SOFA_BYTES / 1e9:g} GB. Export fewer directions or taps.",
    )
    try:
        sofa = _open(path)
        hrirs, sample_rate = _responses(sofa)
        directions = np.broadcast_to(_directions(sofa), (len(hrirs), 3))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:  # sofar and netCDF raise many kinds on a damaged file.
        raise InputError(
            f"{path}: is not a readable SOFA file ({error}). Download or export it again."
        ) from error
    return HrirSet(hrirs, directions, sample_rate)


def write_sofa(
    path: Path,
    responses: HrirSet,
    title: str,
    comment: str = "",
    per_direction: dict[str, Float[np.ndarray, "directions"]] | None = None,
) -> None:
    """Write a SimpleFreeFieldHRIR file that sofar, libmysofa and Steam Audio accept."""
    sofa = _PortableSofa("SimpleFreeFieldHRIR", verify=False)  # write_sofa verifies it.
    sofa.GLOBAL_Title = title
    sofa.GLOBAL_Comment = comment
    sofa.GLOBAL_ApplicationName = "hrtf_jax"
    sofa.Data_IR = np.asarray(responses.hrirs, float)
    sofa.Data_SamplingRate = float(responses.sample_rate)
    sofa.Data_Delay = np.zeros((1, 2))
    distance = np.full((len(responses.hrirs), 1), _NOMINAL_DISTANCE_M)
    sofa.SourcePosition = np.hstack([to_degrees(responses.directions), distance])
    for name, values in (per_direction or {}).items():
        sofa.add_variable(name, np.asarray(values, float), "double", "M")
    with _NETCDF_LOCK, replacing(Path(path), ".sofa") as draft:
        sofar.write_sofa(str(draft), sofa, compression=1)


def _open(path: Path) -> Any:
    with _NETCDF_LOCK, warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")  # Old convention versions draw a warning.
        if path.suffix != ".sofa":  # sofar would replace the suffix and miss the file.
            path = Path(shutil.copyfile(path, Path(folder) / "copy.sofa"))
        return sofar.read_sofa(str(path), verify=False, verbose=False)


def _responses(sofa: Any) -> tuple[Float[np.ndarray, "directions 2 taps"], float]:
    kind = sofa.GLOBAL_DataType
    require(kind in ("FIR", "TF"), f"holds {kind} data. Export it as SimpleFreeFieldHRIR.")
    stored = sofa.Data_IR if kind == "FIR" else sofa.Data_Real + 1j * sofa.Data_Imag
    # sofar masks entries that were never written. Unmasked, they would read as about 1e37.
    data = np.ma.filled(1.0 * stored, np.nan)
    require(
        data.ndim == 3 and data.shape[1] == 2,
        f"has data of shape {data.shape}. Export it as directions x 2 ears x samples.",
    )
    require(
        np.isfinite(data).all() and data.any(),
        "holds missing, NaN, infinite or only zero samples. Export it again.",
    )
    if kind == "TF":
        return _from_spectra(data, np.ravel(sofa.N))
    rates = np.unique(sofa.Data_SamplingRate)
    require(
        len(rates) == 1 and 1e3 <= rates[0] <= 1e6,
        f"has sampling rates {rates}. Export it at one audio rate.",
    )
    delay = np.atleast_2d(getattr(sofa, "Data_Delay", 0.0))
    require(np.abs(delay).max() < rates[0], "has a Data.Delay over a second. Give it in samples.")
    if delay.any():
        delay = delay - min(delay.min(), 0)
        size = data.shape[-1] + int(np.ceil(delay.max()))
        phase = np.exp(-2j * np.pi * delay[..., None] * fft.rfftfreq(2 * size))
        data = fft.irfft(fft.rfft(data, 2 * size) * phase)[..., :size]
    return data, float(rates[0])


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


def _cartesian(sofa: Any, name: str, default: list[float]) -> Float[np.ndarray, "n 3"]:
    values = np.asarray(getattr(sofa, name, default), float).reshape(-1, 3)
    if getattr(sofa, f"{name}_Type", "cartesian").lower() == "spherical":
        return to_vectors(values[:, :2]) * values[:, 2:]
    return values


def _directions(sofa: Any) -> Float[np.ndarray, "n 3"]:
    view = _cartesian(sofa, "ListenerView", [1, 0, 0])
    require(
        (view[:, 0] >= 0.999 * np.linalg.norm(view, axis=-1)).all(),
        "turns the listener instead of moving the source. Export it as SimpleFreeFieldHRIR.",
    )
    offset = _cartesian(sofa, "SourcePosition", [0, 0, 0]) - _cartesian(
        sofa, "ListenerPosition", [0, 0, 0]
    )
    distance = np.linalg.norm(offset, axis=-1, keepdims=True)
    require((distance > 0).all(), "has a source with no direction. Correct SourcePosition.")
    return offset / distance
