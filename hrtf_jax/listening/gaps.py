"""This is a warning for a sound that is wanted from where a set has no response."""

import numpy as np
from jaxtyping import Float

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.directions import angles_deg, to_degrees
from hrtf_jax.io.sofa import Warn

CIRCLE_DEG = np.arange(0, 360, 5)  # The azimuths at which a whole circle is looked over.
_FAR_DEG = 15.5  # A ring with a response every 30 degrees is never further than this.


def warn_of_gaps(responses: HrirSet, wanted: Float[np.ndarray, "n 3"], warn: Warn) -> None:
    """Name the wanted direction that is furthest from the one that will be played for it."""
    angles = angles_deg(wanted, responses.directions)
    worst = angles.min(-1).argmax()
    if (apart := angles[worst].min()) > _FAR_DEG:
        asked, played = (
            "azimuth {:.0f}, elevation {:.0f}".format(*to_degrees(one))
            for one in (wanted[worst], responses.directions[angles[worst].argmin()])
        )
        warn(
            f"The set has no response near {asked}. The nearest is played, which is {apart:.0f} "
            f"degrees away, at {played}. For a whole set, give your takes to hrtf-jax personalize, "
            "or a measurement to hrtf_jax.complete_hrtf."
        )
