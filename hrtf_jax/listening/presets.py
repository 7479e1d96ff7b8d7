"""This is what a listener can choose. Nothing heavy is imported, for the sake of `--help`."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from hrtf_jax.errors import require

RoomName = Literal["studio", "living-room", "hall"]
LEVEL_RANGE_DB = (-24, 12)
APO_DEVICE = "Headphones; Headset"  # What Windows calls most of them, in English.


class Preset(NamedTuple):
    """Sizes are in metres along, across and up. The seat is off centre, so no echoes coincide."""

    size: tuple[float, float, float]
    seat: tuple[float, float, float]
    distance_m: float  # Of every source, which must be inside the room in any direction.
    reverberation_s: float


PRESETS: dict[RoomName, Preset] = {
    "studio": Preset((6.4, 5.1, 3.2), (3.9, 2.3, 1.3), 1.2, 0.25),
    "living-room": Preset((5.5, 4.4, 2.8), (2.3, 1.9, 1.25), 1.2, 0.45),
    "hall": Preset((17.0, 11.5, 8.0), (7.1, 5.1, 3.5), 3.4, 1.4),
}


@dataclass(frozen=True)
class Room:
    """This is a virtual room, which is made with the set that it is played through.

    Attributes:
        name: "studio", "living-room" or "hall".
        level_db: How much louder the room is than in the preset: -24 to 12.
    """

    name: RoomName = "living-room"
    level_db: float = 0.0

    def __post_init__(self) -> None:
        require(
            self.name in PRESETS, f"No room is called {self.name!r}. Choose {', '.join(PRESETS)}."
        )
        low, high = LEVEL_RANGE_DB
        require(
            low <= self.level_db <= high,
            f"The room's level is {self.level_db:g} dB. Give {low} to {high}.",
        )
