"""How any check's suspicion becomes a finding or a repair."""

import json

import numpy as np
import pytest
import soundfile
from helpers import arrays, cli, codes, scores
from scipy import stats

from hrtf_jax import InputError, Settings, estimate_batch
from hrtf_jax.checks import examination
from hrtf_jax.checks.contract import Measurement, Repair, Suspicion, examine, jackknife
from hrtf_jax.evaluation.metrics import level_difference_db
from hrtf_jax.findings import Code, Refusal, Verdict, warning

FOUND = warning(Code.CLIPPING, "it is off.")


def offset_by(value, error, likelier_by=10, **options):
    """A check of a number that should be 0, whose repair gains so many nats."""
    repair = Repair(lambda: 0, lambda number: likelier_by * (number == 0), "It was undone.")
    return lambda _: Suspicion(Measurement(value, error), 1, FOUND, repair, doubt_db=2, **options)


def test_the_jackknife_of_a_mean_is_its_standard_error_under_students_t():
    values = np.random.default_rng(0).normal(3, 2, 12)
    mean, error = jackknife(np.divide, values, np.ones(12))
    assert mean == pytest.approx(values.mean())
    assert error == pytest.approx(stats.sem(values) * stats.t(11).std())
    counted = np.arange(12) < 3
    assert jackknife(np.divide, values * counted, 1.0 * counted) is None


@pytest.mark.parametrize("check", [lambda _: None, offset_by(1, 0), offset_by(50, 20)])
def test_nothing_is_said_without_clear_evidence(check):
    assert examine([check], 5, Verdict()) == (5, Verdict())


@pytest.mark.parametrize(
    ("likelier_by", "repair", "left", "undone"),
    [(10, True, 0, True), (1, True, 5, False), (10, False, 0, False)],
)
def test_a_repair_counts_only_if_it_is_allowed_and_clearly_likelier(
    likelier_by, repair, left, undone
):
    evidence, verdict = examine([offset_by(5, 1, likelier_by)], 5, Verdict(), repair)
    assert (evidence, verdict.doubt_db) == (left, 0 if undone else 2)
    assert verdict.findings[0].message.endswith("It was undone." if undone else "not undone.")


def test_a_fault_that_explains_another_speaks_alone_and_a_refusal_stops_all():
    before = Verdict((warning(Code.TIME_JUMP, "so."),))
    assert examine([offset_by(5, 1, explained_by=[Code.TIME_JUMP])], 5, before) == (5, before)
    refusal = Refusal(Code.SILENT, "source", "is silent.")
    with pytest.raises(InputError, match="is silent"):
        examine([lambda _: Suspicion(Measurement(2, 0), 1, refusal)], 5, before)


def test_a_new_check_is_one_line(simulated, monkeypatch):
    def too_early(take):
        return Suspicion(Measurement(1, 0), 0, FOUND, doubt_db=2)

    monkeypatch.setattr(examination, "OF_EARS", [*examination.OF_EARS, too_early])
    (result,) = estimate_batch([arrays(simulated[0])])
    assert result.findings == (FOUND,) and result.uncertainty_db.min() >= 2


@pytest.mark.slow
def test_without_repairs_faults_are_named_and_left_in(simulated, solver_inputs):
    task = simulated[0]
    faulty = [
        task.recording,
        task.recording * [[1], [0.4]],
        task.recording * [[1], [-1]],
        task.recording + 0.3 * task.source,
        np.delete(task.recording, slice(30_000, 30_256), -1),
    ]
    given = [(one, *arrays(task)[1:]) for one in faulty]
    repaired, left = (estimate_batch(given, settings=Settings(repair=on)) for on in (True, False))
    named = ["unequal_microphones", "inverted_microphone", "playback_leak", "time_jump"]
    for code, mended, kept in zip(named, repaired[1:], left[1:], strict=True):
        assert codes(mended) == codes(kept)[:1] == [code]
        assert kept.warnings[0].endswith("not undone.")
        assert scores(kept.hrir, task.truth).lre_db > scores(mended.hrir, task.truth).lre_db
    assert [solver_inputs[n] == solver_inputs[5 + n] for n in range(5)] == [True] + [False] * 4
    apart_db = level_difference_db(left[1].hrtf) - level_difference_db(left[0].hrtf)
    assert (left[1].balance_db, apart_db) == (0, pytest.approx(8, abs=1))


@pytest.mark.parametrize("how", ["flag", "config"])
def test_the_command_can_decline_repairs(tasks, tmp_path, how):
    samples, rate = soundfile.read(tasks / "a" / "recording.wav")
    soundfile.write(tasks / "a" / "recording.wav", samples * [1, 0.4], rate)
    (tmp_path / "c.yaml").write_text("repair: false")
    flags = ["--no-repair"] if how == "flag" else ["--config", tmp_path / "c.yaml"]
    assert cli("infer", "--tasks", tasks / "a", "--out", tmp_path / "out", *flags) == 0
    record = json.loads((tmp_path / "out/a/result.json").read_text())
    assert record["findings"][0]["code"] == "unequal_microphones"
    assert (record["balance_db"], record["settings"]["repair"]) == (0, False)
