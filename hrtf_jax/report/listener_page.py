"""The page of a personal HRTF set: its two main planes, its ITD, and what to record next."""

import base64
import io
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hrtf_jax.dsp.directions import to_vectors
from hrtf_jax.personalize.listener import PersonalHrtf
from hrtf_jax.report.figures import DPI, EARS, KILOHERTZ, label, new_figure
from hrtf_jax.report.page import bullets, equipment_note, write_page

_IN_PLANE = np.sin(np.radians(10))  # Recordings this close to a plane are marked on it.


def write_listener_page(path: Path, personal: PersonalHrtf) -> None:
    used, upcoming = personal.used, personal.next_direction
    recordings = [
        "{}: azimuth {:g}°, elevation {:g}°. ".format(name, *one.direction) + " ".join(one.warnings)
        for name, one in used.items()
    ]
    write_page(
        path,
        "Personal HRTF set",
        f"<p>Made from {len(used)} recording(s). All other directions are predicted.</p>"
        f"<p><strong>Record next at azimuth {upcoming.azimuth_deg:g}°, elevation "
        f"{upcoming.elevation_deg:g}°</strong> (90° is to the left).</p>"
        + equipment_note(one.calibrated for one in used.values())
        + f'<div class="warned">{bullets(personal.warnings)}</div>'
        + _image(_planes(personal), "Magnitudes in the horizontal and median planes")
        + _image(_itd(personal), "ITD around the head")
        + f"<h2>Recordings used</h2>{bullets(recordings)}",
    )


def _nearest(personal: PersonalHrtf, degrees: list) -> np.ndarray:
    return (to_vectors(degrees) @ personal.responses.directions.T).argmax(-1)


def _planes(personal: PersonalHrtf) -> Figure:
    figure = new_figure(11, 7)
    panels = figure.subplots(2, 2, sharex=True)
    x, y, z = to_vectors([one.direction for one in personal.used.values()]).T
    azimuths, polar = np.arange(-180, 181, 5), np.arange(-90, 271, 5)
    planes: tuple = (
        ("horizontal", "Azimuth (°)", azimuths, [(a, 0) for a in azimuths], np.arctan2(y, x), z),
        (
            "median",
            "Angle (°): 0 front, 90 up",
            polar,
            [(0, a) for a in polar],
            np.arctan2(z, x),
            y,
        ),
    )
    for row, (plane, axis, angles, degrees, recorded, off_plane) in zip(
        panels, planes, strict=True
    ):
        marks = (np.degrees(recorded[np.abs(off_plane) < _IN_PLANE]) - angles[0]) % 360 + angles[0]
        for ear, axes in enumerate(row):
            levels = personal.level_db[_nearest(personal, degrees), ear]
            mesh = axes.pcolormesh(KILOHERTZ, angles, levels, vmin=-30, vmax=15, cmap="magma")
            axes.plot(np.full_like(marks, 0.3), marks, "c>")
            title = f"{EARS[ear]}, {plane} plane"
            axes.set(xlabel="Frequency (kHz)", ylabel=axis, title=title, xlim=(0, 20))
    figure.colorbar(mesh, ax=panels, label="Magnitude (dB). Arrows mark recordings.")
    return figure


def _itd(personal: PersonalHrtf) -> Figure:
    figure = new_figure(11, 3)
    axes, azimuths = figure.subplots(), np.arange(-180, 181, 5)
    axes.plot(azimuths, personal.itd_us[_nearest(personal, [(a, 0) for a in azimuths])])
    level = [one for one in personal.used.values() if abs(to_vectors(one.direction)[2]) < _IN_PLANE]
    axes.plot(
        [(one.direction[0] + 180) % 360 - 180 for one in level], [one.itd_us for one in level], "o"
    )
    label(axes, "Azimuth (°)", "ITD (µs)", "ITD in the horizontal plane; dots are recordings")
    return figure


def _image(figure: Figure, description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=DPI)
    encoded = base64.b64encode(png.getvalue()).decode()
    return f'<p><img alt="{escape(description)}" src="data:image/png;base64,{encoded}"></p>'
