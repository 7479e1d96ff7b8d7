"""This is what AES69 asks of a SimpleFreeFieldHRIR file. The tests have sofar verify it."""

import time

import numpy as np
from jaxtyping import Float

from hrtf_jax import __version__
from hrtf_jax.io.netcdf import Contents, Variable

_EAR_M = 0.09  # From the centre of the head, as the convention has it by default.
_CARTESIAN = {"Type": "cartesian", "Units": "metre"}
_SPHERICAL = {"Type": "spherical", "Units": "degree, degree, metre"}
_BLANK = (
    "AuthorContact Comment History Organization References Origin Title DatabaseName "
    "ListenerShortName"
)


def free_field_hrir(
    hrirs: Float[np.ndarray, "directions 2 taps"],
    sample_rate: float,
    positions: Float[np.ndarray, "directions 3"],
) -> Contents:
    """Give the contents of a file. `positions` are azimuths, elevations and distances."""
    now = time.strftime("%Y-%m-%d %H:%M:%S")
    attributes = {
        "Conventions": "SOFA",
        "Version": "2.1",
        "SOFAConventions": "SimpleFreeFieldHRIR",
        "SOFAConventionsVersion": "1.0",
        "APIName": "hrtf_jax",
        "APIVersion": __version__,
        "ApplicationName": "hrtf_jax",
        "ApplicationVersion": __version__,
        "DataType": "FIR",
        "RoomType": "free field",
        "License": "No license provided, ask the author for permission",
        "DateCreated": now,
        "DateModified": now,
    }
    ahead, left, up = np.eye(3)[:, None]
    variables = {
        "ListenerPosition": Variable(np.zeros((1, 3)), ("I", "C"), _CARTESIAN),
        "ReceiverPosition": Variable(
            _EAR_M * np.stack([left.T, -left.T]), ("R", "C", "I"), _CARTESIAN
        ),
        "SourcePosition": Variable(positions, ("M", "C"), _SPHERICAL),
        "EmitterPosition": Variable(np.zeros((1, 3, 1)), ("E", "C", "I"), _CARTESIAN),
        "ListenerUp": Variable(up, ("I", "C"), {}),
        "ListenerView": Variable(ahead, ("I", "C"), _CARTESIAN),
        "SourceUp": Variable(up, ("I", "C"), {}),
        "SourceView": Variable(ahead, ("I", "C"), _CARTESIAN),
        "Data.IR": Variable(hrirs, ("M", "R", "N"), {}),
        "Data.SamplingRate": Variable(np.array([sample_rate], float), ("I",), {"Units": "hertz"}),
        "Data.Delay": Variable(np.zeros((1, 2)), ("I", "R"), {}),
    }
    sizes = {"R": 2, "E": 1, "M": len(hrirs), "N": hrirs.shape[-1], "C": 3, "I": 1, "S": 0}
    return Contents(sizes, attributes | dict.fromkeys(_BLANK.split(), ""), variables)
