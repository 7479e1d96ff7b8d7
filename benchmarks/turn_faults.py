"""What goes wrong in a turn: is the answer right, or is the user told?"""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tyro
from scipy import fft

from benchmarks import chain_faults
from benchmarks.chain_faults import Rng
from benchmarks.faultless import HeldOut, held_out
from benchmarks.faults import VERDICTS
from benchmarks.sittings import LABORATORIES, Recorded, estimated, record
from hrtf_jax.cli.console import warn
from hrtf_jax.dsp.alignment import correlation_itd_us, minimum_phase, to_hrir
from hrtf_jax.dsp.conventions import SAMPLE_RATE, band, decibels
from hrtf_jax.dsp.filtering import convolve, excerpt
from hrtf_jax.errors import InputError
from hrtf_jax.estimation.result import Failure
from hrtf_jax.execution.runtime import configure_jax
from hrtf_jax.findings import Code
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.simulation.room import binaural_response
from hrtf_jax.simulation.tasks import SimulatedTurn, drawn_source, find_clips
from hrtf_jax.sphere.listener import personalize_hrtf
from hrtf_jax.sphere.slipping import MOVED
from hrtf_jax.turns.result import TurnEstimate

Changed = dict[int, SimulatedTurn]  # By their place among the three: low, level and high.
Outcomes = list[TurnEstimate | Failure]

SECONDS = 20
WORSE_LMD_DB, WORSE_ITD_US = 0.5, 30  # Than without the fault, from which a turn is wrong.
_JUDGED = band(500, 14_000)


class Fault(NamedTuple):
    spoil: Callable[[Rng, Recorded], Changed]
    causes: tuple[str, ...]  # The codes that name it, or words of the set's own warning.


def in_chain(rng: Rng, made: Recorded, fault: chain_faults.Fault) -> Changed:
    take = made.takes[place := int(rng.integers(3))]
    return {place: take._replace(recording=fault.spoil(rng, take.recording, take.source))}


def on_a_desk(rng: Rng, made: Recorded) -> Changed:
    """The level turn, with the loudspeaker's middle 12 to 35 cm above it."""
    sitting = made.sitting._replace(desk_m=rng.uniform(0.12, 0.35))
    return {1: sitting.turn(rng, made.takes[1].source, 0)}


def lowered(rng: Rng, made: Recorded) -> Changed:
    sitting = made.sitting._replace(habits=made.sitting.habits._replace(slouch_deg=15))
    take = made.takes[place := int(rng.integers(3))]
    return {place: sitting.turn(rng, take.source, take.direction.elevation_deg)}


def wrong_sign(rng: Rng, made: Recorded) -> Changed:
    place = int(rng.choice([0, 2]))
    return {place: _stated(made.takes[place], -made.takes[place].direction.elevation_deg)}


def mistyped(rng: Rng, made: Recorded) -> Changed:
    take = made.takes[place := int(rng.integers(3))]
    return {place: _stated(take, take.direction.elevation_deg + rng.choice([-20, 20]))}


def exchanged(rng: Rng, made: Recorded) -> Changed:
    places = rng.choice(3, 2, False).tolist()
    return {
        one: _stated(made.takes[one], made.takes[other].direction.elevation_deg)
        for one, other in (places, places[::-1])
    }


def wrong_way(rng: Rng, made: Recorded) -> Changed:
    take = made.takes[place := int(rng.integers(3))]
    other = "left" if take.direction.turned == "right" else "right"
    return {place: take._replace(direction=take.direction._replace(turned=other))}  # type: ignore[arg-type]


def talking(rng: Rng, made: Recorded, clips: list[Path]) -> Changed:
    """For half of the take, up to 10 dB over it, and from a fixed side of the head."""
    take = made.takes[place := int(rng.integers(3))]
    voice, length = drawn_source(rng, clips, SECONDS / 2), take.recording.shape[-1]
    heard = convolve(
        voice, binaural_response(take.scene._replace(yaw_rad=rng.uniform(0, 7)), take.truth)
    )
    heard *= take.recording.std() / heard.std() * 10 ** (rng.uniform(0, 10) / 20)
    start = int(rng.integers(length // 2))
    return {place: take._replace(recording=take.recording + excerpt(heard, -start, length - start))}


def slipped(rng: Rng, made: Recorded) -> Changed:
    """Before the last take, one gains or loses 4 to 8 dB over an octave of the treble."""
    octaves = np.log2(
        np.maximum(fft.rfftfreq(512, 1 / SAMPLE_RATE), 1) / rng.uniform(4_000, 10_000)
    )
    level_db = rng.choice([-1, 1]) * rng.uniform(4, 8) * np.exp(-2 * octaves**2)
    responses = fft.irfft(minimum_phase(10 ** (np.outer(rng.permutation(2), level_db) / 20)))
    return {2: made.takes[2]._replace(recording=convolve(made.takes[2].recording, responses))}


def faults(clips: list[Path]) -> dict[str, Fault]:
    of_chain = {
        name: Fault(partial(in_chain, fault=one), one.causes)
        for name, one in chain_faults.FAULTS.items()
    }
    return of_chain | {
        "A desk under the loudspeaker": Fault(on_a_desk, (Code.EARLY_REFLECTION,)),
        "The head lowered by 15°": Fault(lowered, ()),
        "Elevation of the wrong sign": Fault(wrong_sign, (Code.WRONG_ELEVATION,)),
        "Elevation 20° off": Fault(mistyped, (Code.WRONG_ELEVATION,)),
        "Two takes exchanged": Fault(exchanged, (Code.WRONG_ELEVATION,)),
        "The wrong way round": Fault(wrong_way, (Code.SWAPPED_CHANNELS,)),
        "Someone talks": Fault(partial(talking, clips=clips), (Code.OTHER_SOUNDS,)),
        "A microphone slips": Fault(slipped, (MOVED,)),
    }


def main(data: Path, split: HeldOut = "test", each: int = 4, only: tuple[str, ...] = ()) -> None:
    """Print the table for EACH listeners of three laboratories, or ONLY rows that start so."""
    configure_jax()
    every = faults(find_clips(data / "speech", warn))
    chosen = {name: one for name, one in every.items() if name.startswith(only or "")}
    counts: dict[str, Counter] = defaultdict(Counter)
    listeners = [one for name in LABORATORIES for one in held_out(data / name, split)[:each]]
    for number, listener in enumerate(listeners):
        made = record(
            data, listener, "speech" if number % 2 else "noise", f"fault {number}", SECONDS
        )
        changes = {
            name: fault.spoil(np.random.default_rng([number, *name.encode()]), made)
            for name, fault in chosen.items()
        }
        takes = [
            *made.takes,
            *(take for some in changes.values() for _, take in sorted(some.items())),
        ]
        outcomes = iter(estimated(takes, made.reference))
        clean = [next(outcomes) for _ in made.takes]
        for name, changed in changes.items():
            spoilt = [
                next(outcomes) if place in changed else one for place, one in enumerate(clean)
            ]
            counts[name].update(judged(chosen[name], spoilt, clean, made))
    columns = (*VERDICTS, "Cause given")
    rows = [(name, *(counted[one] for one in columns)) for name, counted in counts.items()]
    print(markdown_table(("Fault", *columns), rows))


def judged(fault: Fault, spoilt: Outcomes, clean: Outcomes, made: Recorded) -> list[str]:
    """A verdict, and whether the cause was given. What is said without the fault tells nothing."""
    right = all(
        np.all(_errors(now, made) <= _errors(before, made) + np.array([WORSE_LMD_DB, WORSE_ITD_US]))
        for now, before in zip(spoilt, clean, strict=True)
    )
    new = _codes(spoilt) - _codes(clean)
    if not new and (not right or MOVED in fault.causes):
        new = _of_the_set(spoilt) - _of_the_set(clean)
    named = any(cause in said for cause in fault.causes for said in new)
    return [VERDICTS[0 if right else 1 if named else 2 if new else 3]] + ["Cause given"] * named


def _errors(turn: TurnEstimate | Failure, made: Recorded) -> np.ndarray:
    """Its level-matched LMD and its ITD's error, at the directions that it claims."""
    if isinstance(turn, Failure):
        return np.full(2, np.nan)
    truth = made.sitting.between.at(turn.directions)
    missed_db = (turn.level_db - decibels(truth.hrtf))[..., _JUDGED]
    ours, true = map(correlation_itd_us, (turn.responses.hrirs, to_hrir(truth.hrtf, truth.itd)))
    return np.array([np.abs(missed_db - np.median(missed_db)).mean(), np.abs(ours - true).mean()])


def _codes(outcomes: Outcomes) -> set[str]:
    return {f"{place} {one.code}" for place, turn in enumerate(outcomes) for one in turn.findings}


def _of_the_set(outcomes: Outcomes) -> set[str]:
    try:
        return set(personalize_hrtf(outcomes).warnings)
    except InputError as error:
        return {str(error)}


def _stated(take: SimulatedTurn, elevation_deg: float) -> SimulatedTurn:
    return take._replace(direction=take.direction._replace(elevation_deg=float(elevation_deg)))


if __name__ == "__main__":
    tyro.cli(main)
