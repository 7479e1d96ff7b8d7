"""This reads and writes a turn's track as a table."""

import csv
from pathlib import Path

import numpy as np

from hrtf_jax.dsp.directions import Track
from hrtf_jax.errors import InputError, require
from hrtf_jax.io.tables import write_csv
from hrtf_jax.io.text import read_text

TRACK_FILE, TRUE_TRACK_FILE = "track.csv", "true_track.csv"
_MAX_BYTES = 20_000_000


def write_track(path: Path, track: Track) -> None:
    azimuth_deg = track.azimuth_deg.round(2) % 360
    rows = np.stack([track.time_s.round(3), azimuth_deg, track.elevation_deg.round(2)], -1).tolist()
    write_csv(path, Track._fields, (dict(zip(Track._fields, row, strict=True)) for row in rows))


def read_track(path: Path) -> Track:
    rows = csv.DictReader(read_text(path, _MAX_BYTES).splitlines())
    remedy = f"Give the columns {', '.join(Track._fields)}, with numbers and a rising time."
    try:
        values = np.array([[float(row[name]) for name in Track._fields] for row in rows])
    except (KeyError, TypeError, ValueError, csv.Error) as error:
        raise InputError(f"{path}: is not a track. {remedy}") from error
    require(
        len(values) and np.isfinite(values).all() and (np.diff(values[:, 0]) >= 0).all(),
        f"{path}: is not a track. {remedy}",
    )
    time_s, azimuth_deg, elevation_deg = values.T
    return Track(time_s, np.unwrap(azimuth_deg, period=360), elevation_deg)
