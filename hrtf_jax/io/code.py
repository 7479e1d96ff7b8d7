"""A digest of the code that makes estimates, so that nothing made by other code is reused."""

import functools
import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_ESTIMATING = (
    "acoustics",
    "checks",
    "dsp",
    "equipment",
    "estimation",
    "execution",
    "io",
    "prior",
    "turns",
)
_POPULATION = "prior/shipped/population.npz"  # A turn's prior, which no setting names.


@functools.cache
def code_digest() -> str:
    state = hashlib.sha256((_PACKAGE / _POPULATION).read_bytes())
    for folder in _ESTIMATING:
        for path in sorted((_PACKAGE / folder).rglob("*.py"), key=Path.as_posix):
            state.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return state.hexdigest()[:16]
