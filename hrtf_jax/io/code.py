"""A digest of the code that makes estimates keeps what other code made from being reused."""

import functools
import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_ESTIMATING = "checks dsp equipment estimation execution io paper prior sphere turns"


@functools.cache
def code_digest() -> str:
    state, patterns = hashlib.sha256(), ["*.py", *(f"{one}/**/*.py" for one in _ESTIMATING.split())]
    for pattern in patterns:
        for path in sorted(_PACKAGE.glob(pattern), key=Path.as_posix):
            state.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return state.hexdigest()[:16]
