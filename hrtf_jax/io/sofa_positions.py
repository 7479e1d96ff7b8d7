"""This finds where the sources of a SOFA file stand, as the listener sees them."""

import netCDF4
import numpy as np
from jaxtyping import Bool, Float

from hrtf_jax.dsp.directions import to_degrees, to_vectors, wrapped
from hrtf_jax.errors import require

# Chosen by what they mean, and not tuned.
_NEXT_SPHERE = 1.1  # Distances further apart than this ratio are not one sphere's.
FAR_FIELD_M = 1.0  # From here on, an HRTF hardly depends on the distance.
_FARTHEST_M, _DISTANCE_RATIO = 50, 20  # Beyond both, Cartesian positions hold degrees.


def source_offsets(sofa: netCDF4.Dataset) -> Float[np.ndarray, "n 3"]:
    """Give the way from the listener to each source: x ahead, y left, z up."""
    require("SourcePosition" in sofa.variables, "has no SourcePosition. Export it again.")
    offset = _position(sofa, "SourcePosition")
    if _is_spherical(sofa, "SourcePosition") and not offset.any():
        # Some writers know only directions, and leave every distance at zero.
        angles = _values(sofa, "SourcePosition", (0, 0, 0))
        offset = _position(sofa, "SourcePosition", distance=float(angles.any()))
    else:
        offset = offset - _position(sofa, "ListenerPosition")
    distance = np.linalg.norm(offset, axis=-1)
    require((distance > 0).all(), "has a source with no direction. Correct SourcePosition.")
    require(
        distance.max() < max(_FARTHEST_M, _DISTANCE_RATIO * distance.min()),
        f"has sources from {distance.min():g} to {distance.max():g} m away, which look like "
        "degrees. Set the Type of SourcePosition to spherical.",
    )
    return np.matvec(_axes(sofa), offset)


def emitter_offsets(
    sofa: netCDF4.Dataset, measurements: int, emitters: int
) -> tuple[
    Float[np.ndarray, "measurements emitters 3"], Float[np.ndarray, "measurements emitters 3"]
]:
    """Give the way from the listener to each loudspeaker: as the head sees it, and in the room.

    A source may be an array of loudspeakers, whose `EmitterPosition` is counted from its centre.
    """
    head, within = _axes(sofa)[:, None], np.zeros((1, 1, 3))
    if "EmitterPosition" in sofa.variables:
        stored = sofa["EmitterPosition"]
        within = np.ma.filled(1.0 * stored[:], 0).reshape(len(stored), 3, -1).transpose(2, 0, 1)
        if _is_spherical(sofa, "EmitterPosition"):
            within = to_vectors(within[..., :2]) * within[..., 2:]
    if within.any():
        centre = _position(sofa, "SourcePosition") - _position(sofa, "ListenerPosition")
        in_room = centre[:, None] + np.vecmat(within, _axes(sofa, "Source")[:, None])
    else:
        require(emitters == 1, "has several emitters in one place. Correct EmitterPosition.")
        in_room = np.vecmat(source_offsets(sofa)[:, None], head)
    require(in_room.any(-1).all(), "has a source with no direction. Correct its position.")
    in_room = np.broadcast_to(in_room, (measurements, emitters, 3))
    return np.matvec(head, in_room), in_room


def head_turns_deg(sofa: netCDF4.Dataset) -> Float[np.ndarray, "n"]:
    """Say how far the head is turned to the left, from -180 degrees up to 180."""
    return wrapped(to_degrees(_axes(sofa)[:, 0])[:, 0]).round(3) + 0.0


def farthest_sphere(offsets: Float[np.ndarray, "n 3"]) -> Bool[np.ndarray, "n"]:
    """Mark the sources to keep: all, if they only stand unevenly far away in the far field."""
    distance = np.linalg.norm(offsets, axis=-1)
    ordered = np.sort(distance)
    nearest = ordered[1:][ordered[1:] > _NEXT_SPHERE * ordered[:-1]].max(initial=0)
    directions = np.unique((offsets / distance[:, None]).round(3) + 0.0, axis=0)
    uneven = ordered[0] >= FAR_FIELD_M and len(directions) == len(offsets)
    return distance >= (0 if uneven else nearest)


def states_right_ear_first(sofa: netCDF4.Dataset) -> bool:
    """Tell whether `ReceiverPosition` has the first ear to the right of the second."""
    if "ReceiverPosition" not in sofa.variables or sofa["ReceiverPosition"].shape[:2] != (2, 3):
        return False
    places = np.ma.filled(1.0 * sofa["ReceiverPosition"][:], np.nan).reshape(2, 3, -1)[..., 0]
    first, second = to_vectors(places[:, :2]) if _is_spherical(sofa, "ReceiverPosition") else places
    return bool(first[1] < second[1])


def _axes(sofa: netCDF4.Dataset, whose: str = "Listener") -> Float[np.ndarray, "n 3 3"]:
    ahead = _position(sofa, f"{whose}View", (1, 0, 0), distance=1)
    # The upward vector has the view's type, but (0, 0, 1) is often left beside a spherical view.
    up = _values(sofa, f"{whose}Up", (0, 0, 1))
    if _is_spherical(sofa, f"{whose}View") and (up != (0, 0, 1)).any():
        up = to_vectors(up[:, :2])
    left = np.cross(np.where(up.any(-1, keepdims=True), up, (0, 0, 1)), ahead)
    require(
        (np.linalg.norm(left, axis=-1) > 1e-6).all(),
        f"has a {whose}View that is zero, or parallel to {whose}Up. Correct them.",
    )
    axes = np.stack(np.broadcast_arrays(ahead, left, np.cross(ahead, left)), 1)
    return axes / np.linalg.norm(axes, axis=-1, keepdims=True)


def _position(
    sofa: netCDF4.Dataset, name: str, default: tuple[int, int, int] = (0, 0, 0), distance: float = 0
) -> Float[np.ndarray, "n 3"]:
    values = _values(sofa, name, default)
    if not _is_spherical(sofa, name):
        return values
    angles, radius = values[:, :2], values[:, 2:]
    if "rad" in str(getattr(sofa[name], "Units", "")).lower():
        angles = np.degrees(angles)
    azimuth, elevation = np.abs(angles[:, 0]), np.abs((angles[:, 1] + 180) % 360 - 180)
    remedy = "Give azimuth and elevation in degrees, then the distance in metres."
    require(
        azimuth.max() < 360.01 and elevation.max() < 90.01 and radius.min() >= 0,
        f"has a {name} that cannot be spherical: its azimuth is beyond 360, its elevation beyond "
        f"90 or its distance negative. {remedy}",
    )
    # A few directions close to the front are possible, but those would be round numbers.
    require(
        np.abs(angles).max() > 2 * np.pi + 0.01
        or len(np.unique(angles, axis=0)) < 3
        or np.allclose(angles, angles.round(1), atol=1e-4),
        f"has a {name} whose angles are all under 6.3, so they are radians or metres. {remedy}",
    )
    return to_vectors(angles) * (distance or radius)


def _values(
    sofa: netCDF4.Dataset, name: str, default: tuple[int, int, int]
) -> Float[np.ndarray, "n 3"]:
    stored = np.ma.filled(1.0 * sofa[name][:], np.nan) if name in sofa.variables else default
    require(np.isfinite(stored).all(), f"has missing or NaN values in {name}. Correct them.")
    return np.asarray(stored, float).reshape(-1, 3)


def _is_spherical(sofa: netCDF4.Dataset, name: str) -> bool:
    return str(getattr(sofa.variables.get(name), "Type", "")).strip().lower() == "spherical"
