"""What a set is made from by mistake: faulty sets, too few listeners, another person's turn."""

import itertools
from pathlib import Path

import numpy as np
import tyro

from benchmarks.faultless import HeldOut
from benchmarks.sittings import estimated, record
from hrtf_jax import HrirSet, InputError, TurnEstimate, align, configure_jax
from hrtf_jax.dsp.conventions import INTERVAL_DEVIATIONS, band, decibels
from hrtf_jax.dsp.directions import MIRROR, ring
from hrtf_jax.io.listeners import load_listener, load_listeners, split_files
from hrtf_jax.io.sides import fault_of
from hrtf_jax.io.sofa import read_unchecked
from hrtf_jax.io.tables import markdown_table
from hrtf_jax.prior.models import of_useful_size, shipped_population
from hrtf_jax.prior.population import Population
from hrtf_jax.sphere.fitting import fit_population
from hrtf_jax.sphere.sparse import sparse_posterior
from hrtf_jax.sphere.strangers import turns_of_strangers

_MEASURED = ("hutubs", "sonicom", "ari", "listen", "sadie", "sofa")
_HEARD, _TURN_SECONDS, _LISTENERS = band(172, 16_000), 20, 6


def main(data: Path, split: HeldOut = "test") -> None:
    """Print the three tables. DATA holds the five laboratories and sofa/."""
    configure_jax()
    for table in (_sides(data), _small_populations(data, split), _strangers(data, split)):
        print(table, flush=True)


def _quiet(_: str) -> None:
    pass


def _sides(data: Path) -> str:
    rng, found = np.random.default_rng(0), []
    for path in (path for name in _MEASURED for path in split_files(data / name, "all")):
        try:
            hrirs, directions, _ = read_unchecked(path, _quiet)
        except InputError:
            continue
        cases = (
            (hrirs, directions),
            (hrirs, directions * MIRROR),
            (rng.permutation(hrirs), directions),
        )
        found.append([getattr(fault_of(*case), "kind", None) for case in cases])
    rows = [
        (name, len(kinds), kinds.count("mirrored"), kinds.count("scrambled"))
        for name, kinds in zip(
            ("As measured", "Mirrored", "Shuffled"), zip(*found, strict=True), strict=True
        )
    ]
    return markdown_table(("Sets", "Count", "Called mirrored", "Called scrambled"), rows)


def _small_populations(data: Path, split: HeldOut) -> str:
    training = [load_listener(path, _quiet) for path in split_files(data / "hutubs", "train")[:20]]
    listeners, rows = load_listeners(data / "hutubs", split, _quiet).values(), []
    for count in (4, 8, 20):
        own = fit_population([training[:count]], _quiet)
        cells = (
            "{:.2f} / {:.2f} / {:.0%}".format(
                *np.mean([_completed(model, one) for one in listeners], 0)
            )
            for model in (own, of_useful_size(own))
        )
        rows.append((count, *cells))
    return markdown_table(("Listeners", "Alone: error / stated / covered", "Made up"), rows)


def _completed(population: Population, listener: HrirSet) -> tuple[float, float, float]:
    """Complete a head from eight directions, and give its RMS error, deviation and coverage."""
    rows = (ring(np.arange(0, 360, 45), 0) @ listener.directions.T).argmax(-1)
    measured = listener._replace(hrirs=listener.hrirs[rows], directions=listener.directions[rows])
    level_db, _, deviation_db, _ = sparse_posterior(
        population, measured, listener.directions
    ).expected()
    error_db = np.abs(level_db - decibels(align(listener.hrirs).hrtf))[..., _HEARD]
    deviation_db = deviation_db[..., _HEARD]
    covered = np.mean(error_db < INTERVAL_DEVIATIONS * deviation_db)
    return np.sqrt(np.mean(error_db**2)), np.sqrt(np.mean(deviation_db**2)), covered


def _strangers(data: Path, split: HeldOut) -> str:
    warned: dict[str, list[bool]] = {}

    def judge(case: str, turns: list) -> None:
        if all(isinstance(one, TurnEstimate) for one in turns):
            named = {str(number): one for number, one in enumerate(turns)}
            warned.setdefault(case, []).append(
                bool(turns_of_strangers(shipped_population(), named))
            )

    for laboratory in ("hutubs", "sonicom"):
        sittings, listeners = [], load_listeners(data / laboratory, split, _quiet)
        for name, listener in itertools.islice(listeners.items(), _LISTENERS):
            _, takes, reference = record(data, listener, "noise", name, _TURN_SECONDS)
            sittings.append(turns := estimated(takes, reference))
            judge("One person, three turns", turns)
            judge("The same with no reference take", estimated(takes, None))
            for pair in itertools.combinations(turns, 2):
                judge("One person, two turns", [*pair])
        for number, (own, other) in enumerate(itertools.permutations(sittings, 2)):
            at = number % len(own)
            judge("One turn of three is another's", [*own[:at], other[at], *own[at + 1 :]])
            judge("One turn of two is another's", [own[at - 1], other[at]])
    rows = ((case, len(some), sum(some)) for case, some in warned.items())
    return markdown_table(("Turns", "Sets", "Warned"), rows)


if __name__ == "__main__":
    tyro.cli(main)
