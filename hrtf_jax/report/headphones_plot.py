"""This draws headphones before and after their equaliser."""

from pathlib import Path

from hrtf_jax.equipment.measurement import HZ
from hrtf_jax.listening.equalisation import Compensation
from hrtf_jax.report.figures import EARS, label, new_figure, save_figure


def plot_headphones(path: Path, made: Compensation) -> None:
    figure, kilohertz = new_figure(11, 4), HZ / 1000
    for ear, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        before, gain = made.headphones_db[ear], made.gain_db[ear]
        seatings = axes.semilogx(kilohertz, made.seatings_db[:, ear].T, "0.75", linewidth=0.7)
        seatings[0].set_label("each take")
        axes.semilogx(kilohertz, before, label="before")
        axes.semilogx(kilohertz, gain, "--", label="equaliser")
        axes.semilogx(kilohertz, before + gain, linewidth=2, label="after")
        label(axes, "Frequency (kHz)", "" if ear else "At the microphone (dB)", EARS[ear])
        axes.set(xlim=(0.02, 20), ylim=(-25, 15))
        axes.xaxis.set_major_formatter("{x:g}")
    figure.axes[0].legend(loc="lower left")
    save_figure(path, figure)
