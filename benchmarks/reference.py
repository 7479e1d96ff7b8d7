"""What a small loudspeaker and unequal microphones cost, with and without a reference take."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tyro
from jaxtyping import Float
from scipy import fft

from benchmarks.sittings import as_audio
from hrtf_jax.cli.console import warn
from hrtf_jax.core import Audio, HrirSet, Task
from hrtf_jax.dsp.alignment import align, minimum_phase
from hrtf_jax.dsp.conventions import SAMPLE_RATE, decibels
from hrtf_jax.dsp.filtering import convolve
from hrtf_jax.dsp.resampling import resample_response
from hrtf_jax.equipment.headphones import seating_of
from hrtf_jax.equipment.reference import Calibration, calibrate
from hrtf_jax.equipment.sounds import EQUIPMENT_S
from hrtf_jax.estimation.result import Failure
from hrtf_jax.evaluation.metrics import score_hrtf
from hrtf_jax.execution.api import estimate_batch
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.io.calibration import read_calibration
from hrtf_jax.io.listeners import Split, load_listeners
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.listening.equalisation import compensate
from hrtf_jax.simulation.home import add_noise, small_loudspeaker
from hrtf_jax.simulation.tasks import Conditions, Simulated, drawn_source, find_clips, simulate_task
from hrtf_jax.simulation.turn_tasks import (
    draw_sitting,
    noise_of_record,
    without_a_head,
)

SNR_DB, SECONDS = 35, 10
CLEAN = Conditions("living-room")
FLAT = np.ones((2, 1), np.float32)
_HEARD_HZ = np.geomspace(700, 14_000, 27)  # Below, the set has its bass restored in any case.
_CHOICES = (
    "No reference take",
    "Its colour put down to the loudspeaker",
    "Its colour put down to the microphones",
    "With the microphones' own response",
)


class Chain(NamedTuple):
    loudspeaker: Float[np.ndarray, "taps"]
    microphones: Float[np.ndarray, "2 taps"]

    @property
    def response(self) -> Float[np.ndarray, "2 taps"]:
        return convolve(self.loudspeaker, self.microphones)


def draw_chain(rng: np.random.Generator) -> Chain:
    """The microphones are 1 to 4 dB apart, and each has its own peak in the treble."""
    octaves = np.log2(np.maximum(fft.rfftfreq(1024, 1 / SAMPLE_RATE), 1) / 10_000)
    centres, heights = rng.uniform(-0.5, 0.5, (2, 1)), rng.uniform(1, 5, (2, 1))
    level_db = heights * np.exp(-2 * (octaves - centres) ** 2)
    level_db[rng.integers(2)] += rng.uniform(1, 4)
    microphones = fft.irfft(minimum_phase(10 ** (level_db / 20)))[:, :128]
    return Chain(small_loudspeaker(rng), microphones.astype(np.float32))


def recorded(
    rng: np.random.Generator, heard: Float[np.ndarray, "2 t"], chain: Float[np.ndarray, "2 taps"]
) -> Audio:
    coloured = convolve(heard, chain)[:, : heard.shape[-1]]
    return Audio(add_noise(rng, coloured, SNR_DB), SAMPLE_RATE)


def main(data: Path, split: Split = "test", count: int = 48) -> None:
    """Print the errors of COUNT still takes, and the colour that is heard through an equaliser."""
    configure_jax()
    listeners = list(load_listeners(data / "hutubs", split, warn).values())
    clips, stills = find_clips(data / "speech", warn), defaultdict(list)
    for number in range(count):
        rng = np.random.default_rng([15, number])
        speech = drawn_source(rng, clips, SECONDS)
        take = simulate_task(rng, listeners[number % len(listeners)], speech, CLEAN)
        for name, task in _variants(rng, take, drawn_source(rng, clips, SECONDS)).items():
            stills[name].append((task, take.truth))
    cells = [(name, _still_cell(pairs)) for name, pairs in stills.items()]
    print(markdown_table(("Equipment", "LSD / LRE"), cells))
    _print_colour_heard(data, listeners[0], count)


def _print_colour_heard(data: Path, listener: HrirSet, count: int) -> None:
    measured = read_calibration(data / "files" / "microphone_curve.txt", None)
    curve = resample_response(measured.samples, measured.sample_rate, SAMPLE_RATE)[[0, 0]]
    heard = [
        [_heard_db(np.random.default_rng([17, n]), listener, one) for n in range(count)]
        for one in (None, curve)
    ]
    rows = list(zip(_CHOICES, *np.mean(heard, 1).round(2), strict=True))
    print(markdown_table(("Colour heard", "Microphones with a peak", "A measured curve"), rows))


def _heard_db(
    rng: np.random.Generator, listener: HrirSet, microphones: Float[np.ndarray, "2 taps"] | None
) -> list[float]:
    """For each of `_CHOICES`: what is left in the set, through flat headphones' equaliser."""
    chain, noise = draw_chain(rng), noise_of_record(EQUIPMENT_S)
    chain = chain if microphones is None else chain._replace(microphones=microphones)
    bare = without_a_head(draw_sitting(rng, listener, CLEAN).seat, noise)
    reference = calibrate(recorded(rng, bare, chain.response), as_audio(noise))
    seatings = [seating_of(as_audio(chain.microphones), None)]

    def level_db(taps: np.ndarray) -> np.ndarray:
        return decibels(
            taps
            @ np.exp(-2j * np.pi * np.outer(np.arange(taps.shape[-1]), _HEARD_HZ / SAMPLE_RATE))
        )

    def heard_db(reference: Calibration | None, microphones: Audio | None) -> float:
        made = compensate(
            seatings, microphones=microphones, reference=reference, sample_rate=SAMPLE_RATE
        )
        divided_db = sum(level_db(one.samples) for one in reference[:2]) if reference else 0
        return (
            (level_db(chain.response) - divided_db + level_db(made.equaliser.taps)).std(-1).mean()
        )

    shared = None, reference.loudspeaker, as_audio(chain.microphones)
    return [heard_db(None, None), *(heard_db(reference, one) for one in shared)]


def _variants(
    rng: np.random.Generator, take: Simulated, speech: Float[np.ndarray, "s"]
) -> dict[str, Task]:
    """The same take under each kind of equipment and calibration."""
    chain = draw_chain(rng)

    def task(response: np.ndarray, calibration: Calibration | None = None) -> Task:
        heard = recorded(np.random.default_rng(0), take.recording, response)
        given = calibration[:2] if calibration else ()
        return Task(heard, as_audio(take.source), take.direction, *given)

    def reference(source: np.ndarray) -> Calibration:
        heard = without_a_head(take.scene, source)
        return calibrate(recorded(rng, heard, chain.response), as_audio(source))

    noise = rng.normal(0, 0.1, len(speech)).astype(np.float32)
    true = Calibration(as_audio(chain.loudspeaker), as_audio(chain.microphones))
    return {
        "Flat": task(FLAT),
        "Coloured": task(chain.response),
        "Coloured, reference take of speech": task(chain.response, reference(speech)),
        "Coloured, reference take of noise": task(chain.response, reference(noise)),
        "Coloured, its true responses": task(chain.response, true),
    }


def _still_cell(pairs: list[tuple[Task, HrirSet]]) -> str:
    scores = [
        score_hrtf(align(outcome.hrir), align(truth.hrirs[0]))  # type: ignore[union-attr]
        for outcome, (_, truth) in zip(estimate_batch(one for one, _ in pairs), pairs, strict=True)
        if not isinstance(outcome, Failure)
    ]
    lsd, lre = np.mean([(one.lsd_db, one.lre_band_db) for one in scores], 0)
    failed = len(pairs) - len(scores)
    return f"{lsd:.2f} / {lre:.1f}" + f" ({failed} failed)" * bool(failed)


if __name__ == "__main__":
    tyro.cli(main)
