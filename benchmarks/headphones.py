"""How flat measured headphones come out, from a take of speech through each."""

from pathlib import Path

import numpy as np
import tyro
from jaxtyping import Float
from scipy import fft

from hrtf_jax.cli.console import warn
from hrtf_jax.core import Audio
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.dsp.filtering import convolve
from hrtf_jax.equipment.headphones import seating_of
from hrtf_jax.io.audio import read_audio
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.listening.equalisation import compensate
from hrtf_jax.simulation.home import add_noise
from hrtf_jax.simulation.tasks import drawn_source, find_clips

CENTRES_HZ = 1_000 * 2 ** (np.arange(-10, 12) / 3)  # 100 Hz to 12.5 kHz.


def third_octaves_db(taps: Float[np.ndarray, "*n t"]) -> Float[np.ndarray, "*n bands"]:
    size = max(taps.shape[-1], 2**15)
    power, hz = np.abs(fft.rfft(taps, size)) ** 2, fft.rfftfreq(size, 1 / SAMPLE_RATE)
    bands = np.abs(np.log2(np.maximum(hz, 1) / CENTRES_HZ[:, None])) < 1 / 6
    return 10 * np.log10(power @ bands.T / bands.sum(-1))


def main(data: Path) -> None:
    """Print the deviation of third octaves, over both ears of each response in DATA/headphones."""
    rng, clips, levels = np.random.default_rng(0), find_clips(data / "speech", warn), []
    for path in sorted((data / "headphones").glob("*_response.wav")):
        response, speech = read_audio(path).samples, drawn_source(rng, clips, 10)[None]
        heard = add_noise(rng, convolve(speech, response), 35)
        seating = seating_of(Audio(heard, SAMPLE_RATE), Audio(speech, SAMPLE_RATE))
        taps = compensate([seating], sample_rate=SAMPLE_RATE).equaliser.taps
        levels.append([third_octaves_db(one) for one in (response, convolve(response, taps))])
    rows = []
    for name, bands in zip(("Before", "After"), np.swapaxes(levels, 0, 1), strict=True):
        deviations, worst = bands.std(-1), np.abs(bands - bands.mean(-1, keepdims=True)).max()
        rows.append((name, *(f"{one:.2f}" for one in (deviations.mean(), deviations.max(), worst))))
    print(markdown_table(("", "Deviation, mean", "Of the worst ear", "Worst band"), rows))


if __name__ == "__main__":
    tyro.cli(main)
