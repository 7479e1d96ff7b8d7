"""Tasks that are responses: beside the same tasks as sweeps, and after what people do to them."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tyro
from jaxtyping import Float
from scipy import fft

from benchmarks.faultless import LABORATORIES, HeldOut, held_out
from benchmarks.home_takes import takes_in_small_room
from benchmarks.real_rooms import divided
from benchmarks.signals import sweep
from hrtf_jax import Audio, Direction, Estimate, Task, align, configure_jax, estimate_batch
from hrtf_jax.dsp.alignment import minimum_phase
from hrtf_jax.dsp.conventions import INTERVAL_DEVIATIONS, SAMPLE_RATE
from hrtf_jax.dsp.directions import to_degrees
from hrtf_jax.dsp.filtering import convolve, excerpt, ramp
from hrtf_jax.evaluation.metrics import AUDIBLE, magnitude_distance_db, score_hrtf
from hrtf_jax.findings import Code
from hrtf_jax.io.audio import read_audio
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.simulation.home import add_noise
from hrtf_jax.simulation.responses import draw_room_response

Taps = Float[np.ndarray, "2 taps"]

_LEAD, _TAPS, _FIRST_SHARE = 2_000, SAMPLE_RATE, 0.03
_SILENTLY_WRONG_DB = 1.0  # More LMD than the whole response gives, with no finding of its own.
_OF_THE_ROOM = {Code.EARLY_REFLECTION}


class Case(NamedTuple):
    brir: Taps
    truth: Taps
    direction: Direction


def main(data: Path, split: HeldOut = "test", count: int = 90) -> None:
    """Print the tables. DATA holds the five laboratories and headphones/."""
    configure_jax()
    cases, source = list(drawn_cases(data, split, count)), sweep(3, "logarithmic")
    played, rows = Audio(source[None].astype(np.float32), SAMPLE_RATE), []
    for snr_db in (10, 30, 50):
        takes = [_take(case, played, snr_db, number) for number, case in enumerate(cases)]
        responses = list(map(_as_response, takes, cases))
        runs = {"Sweep": _timed(takes), "Its response": _timed(responses)}
        both = zip(*(results for results, _ in runs.values()), strict=True)
        done = [n for n, pair in enumerate(both) if all(isinstance(one, Estimate) for one in pair)]
        for name, (outcomes, seconds) in runs.items():
            means = _means([outcomes[n] for n in done], [cases[n] for n in done])
            refused = sum(not isinstance(one, Estimate) for one in outcomes)
            rows.append((snr_db, name, refused, *means, f"{seconds:.3f}"))
    print(markdown_table(("SNR", "Given as", "Refused", "LRE", "LMD", "Coverage", "Seconds"), rows))
    print(_altered(data, responses, cases))


def _altered(data: Path, responses: list[Task], cases: list[Case]) -> str:
    whole, rows = _lmds_db(estimate_batch(responses), cases), []
    headphones = read_audio(sorted(data.glob("headphones/pp*_response.wav"))[0]).samples
    for name, alter in alterations(headphones).items():
        tasks = [
            task._replace(recording=Audio(alter(task.recording.samples, case), SAMPLE_RATE))
            for task, case in zip(responses, cases, strict=True)
        ]
        outcomes = estimate_batch(tasks)
        found = [{one.code for one in outcome.findings} - _OF_THE_ROOM for outcome in outcomes]
        harmed = _lmds_db(outcomes, cases) > whole + _SILENTLY_WRONG_DB
        unseen = sum(bad and not codes for bad, codes in zip(harmed, found, strict=True))
        most = Counter(code for codes in found for code in codes).most_common(2)
        named = ", ".join(f"{code} {times}" for code, times in most)
        rows.append((name, *_means(outcomes, cases)[1:], sum(map(bool, found)), unseen, named))
    header = "Response", "LMD", "Coverage", "With a finding", "Harmed with none", "Commonest"
    return markdown_table(header, rows)


def drawn_cases(data: Path, split: HeldOut, count: int) -> Iterator[Case]:
    """The paper's rooms, living rooms and furnished rooms take turns, as do the laboratories."""
    laboratories = [held_out(data / name, split) for name in LABORATORIES]
    for number in range(count):
        rng, listeners = np.random.default_rng([split == "test", number]), laboratories[number % 5]
        listener = listeners[rng.integers(len(listeners))]
        if number % 3 == 2:
            (take,) = takes_in_small_room(rng, listener, np.ones(1), True, [rng.uniform(0, 360)])
            row = np.abs(to_degrees(listener.directions) - take.direction).sum(-1).argmin()
            yield Case(take.response, listener.hrirs[row], take.direction)
        else:
            kind = "living-room" if number % 3 else "paper"
            brir, hrir, towards = draw_room_response(listener, int(rng.integers(2**31)), kind)  # type: ignore[arg-type]
            yield Case(brir, hrir, Direction(*to_degrees(towards).tolist()))


def alterations(headphones: Taps) -> dict[str, Callable[[Taps, Case], Taps]]:
    def onset(taps: Taps, share: float = 0.1) -> int:
        level = np.abs(taps[:, _LEAD - 50 : _LEAD + 100]).max(0)
        return _LEAD - 50 + int(np.argmax(level > share * level.max()))

    def cut(before: int, after: int = _TAPS, share: float = 0.1) -> Callable[[Taps, Case], Taps]:
        return lambda taps, _: taps[:, onset(taps, share) - before :][:, : before + after]

    def faded(taps: Taps, case: Case) -> Taps:
        time = np.arange(-44, 13_230)
        return cut(44, 13_230)(taps, case) * ramp(time, -44, 0) * ramp(time, 13_230, 6_615)

    def made_minimum_phase(taps: Taps) -> Taps:
        return fft.irfft(minimum_phase(np.abs(fft.rfft(taps, 4 * _TAPS)), 60))[:, :_TAPS]

    def with_new_tail(taps: Taps, _: Case) -> Taps:
        time = np.arange(_TAPS) - _LEAD
        tail = np.random.default_rng(0).normal(0, taps[:, _LEAD + 880 :][:, :440].std(), taps.shape)
        late = ramp(time, 880, 1_320)
        return taps * (1 - late) + late * tail * 10 ** (-3 * (time - 880) / 17_640)

    def equalised(taps: Taps, _: Case) -> Taps:
        gain = np.abs(fft.rfft(headphones, 4_096))
        inverse = minimum_phase(1 / np.maximum(gain, 0.25 * np.median(gain)))
        return convolve(taps, fft.irfft(inverse))

    return {
        "Whole": lambda taps, _: taps,
        "No room, 256 taps": lambda _, case: case.truth,
        "Faded in over 1 ms, and out by 0.3 s": faded,
        "The same, with a synthetic tail": lambda taps, case: faded(
            with_new_tail(taps, case), case
        ),
        "Cut 0.25 ms before its onset": cut(11),
        "Cut at its onset": cut(0),
        "Cut at its peak": cut(0, share=0.7),
        "From 1 ms before it to 12 ms after": cut(44, 512),
        "From 0.25 ms before it to 12 ms after": cut(11, 512),
        "From 1 ms before it to 2 ms after": cut(44, 88),
        "Each ear cut at its own onset": lambda taps, _: np.stack(
            [ear[onset(ear[None], 0.2) - 11 :][: _TAPS // 2] for ear in taps]
        ),
        "Minimum phase": lambda taps, _: made_minimum_phase(taps),
        "Equalised for headphones": equalised,
    }


def _timed(tasks: list[Task]) -> tuple[list, float]:
    estimate_batch(tasks[:2])  # It compiles.
    start, outcomes = time.perf_counter(), estimate_batch(tasks)
    return outcomes, (time.perf_counter() - start) / len(tasks)


def _take(case: Case, played: Audio, snr_db: float, number: int) -> Task:
    heard = add_noise(np.random.default_rng(number), convolve(played.samples, case.brir), snr_db)
    return Task(Audio(heard.astype(np.float32), SAMPLE_RATE), played, case.direction)


def _as_response(take: Task, case: Case) -> Task:
    """Divide as a user's program might. The direct sound lies near `_LEAD`."""
    taps = np.roll(divided(take).samples, _LEAD, -1)
    level = np.abs(case.brir).max(0)
    start = int(np.argmax(level > _FIRST_SHARE * level.max()))
    return Task(Audio(excerpt(taps, start, start + _TAPS), SAMPLE_RATE), None, take.direction)


def _lmds_db(outcomes: Sequence, cases: Sequence[Case]) -> Float[np.ndarray, "n"]:
    return np.array([_scores(one, case)[1] for one, case in zip(outcomes, cases, strict=True)])


def _means(outcomes: Sequence, cases: Sequence[Case]) -> list[str]:
    means = np.nanmean([_scores(one, case) for one, case in zip(outcomes, cases, strict=True)], 0)
    return [f"{one:.2f}" for one in means]


def _scores(outcome: object, case: Case) -> tuple[float, float, float]:
    if not isinstance(outcome, Estimate) or outcome.uncertainty_db is None:
        return np.nan, np.nan, np.nan
    ours, truth = align(outcome.hrir), align(case.truth)
    inside = (
        magnitude_distance_db(ours.hrtf, truth.hrtf) <= INTERVAL_DEVIATIONS * outcome.uncertainty_db
    )
    scores = score_hrtf(ours, truth)
    return scores.lre_band_db, scores.lmd_band_db, inside[:, AUDIBLE].mean()


if __name__ == "__main__":
    tyro.cli(main)
