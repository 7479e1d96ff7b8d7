"""This gives rooms as responses of one size, for experiments that do their own convolving."""

import warnings
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from hrtf_jax.core import HrirSet
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import excerpt
from hrtf_jax.errors import require
from hrtf_jax.io.listeners import as_listener
from hrtf_jax.simulation.room import binaural_response
from hrtf_jax.simulation.tasks import ROOMS, draw_scene

_TAPS = SAMPLE_RATE  # The last image of the largest room arrives after 0.92 s.


class RoomResponse(NamedTuple):
    """This pytree is the response of one listener and one loudspeaker in a room, at 44.1 kHz.

    Attributes:
        brir: (2, 44100), from the loudspeaker to both ears.
        hrir: (2, 256), the listener's own response in the loudspeaker's direction.
        direction: (3,), that direction as a unit vector.
    """

    brir: Float[np.ndarray, "2 response"]
    hrir: Float[np.ndarray, "2 256"]
    direction: Float[np.ndarray, "3"]


def draw_room_response(
    listener: HrirSet, seed: int, room: Literal["paper", "living-room"] = "paper"
) -> RoomResponse:
    """Put a listener and a loudspeaker in a random room, as `hrtf-jax simulate` does.

    Args:
        listener: A whole set, at any sample rate and level. It is brought to 256 taps and to the
            level that estimates have, so that any listeners can be stacked and scored.
        seed: Chooses the room and the two places in it.
        room: The paper's large, hard rooms, or small and furnished ones.

    Returns:
        The room's response, with the truth that an estimate is scored against.
    """
    require(room in ROOMS, f"There is no room {room!r}. Choose from: {', '.join(ROOMS)}.")
    listener = as_listener(listener, "The listener", warnings.warn)
    scene, index = draw_scene(np.random.default_rng(seed), ROOMS[room], listener.directions)
    brir = excerpt(binaural_response(scene, listener), 0, _TAPS)
    parts = brir, listener.hrirs[index], listener.directions[index]
    return RoomResponse(*(part.astype(np.float32) for part in parts))
