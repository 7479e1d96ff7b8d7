"""hrtf_jax estimates HRTFs from speech in ordinary rooms, with a score-based prior.

Arrays have the left ear first and time or frequency last. Directions follow SOFA: degrees, with the
azimuth counter-clockwise from the front. An HRTF is complex, of shape (2, 128). Its bins are
at `FREQUENCIES_HZ`, which is (128,), from 0 in steps of 44100 / 256. Bad input raises `InputError`.
`HEAD_DIRECTIONS`, (434, 3), are the unit vectors at which the prior over whole heads works.

Names are imported on first use, so that `import hrtf_jax` does not start JAX.
"""

import lazy_loader

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
