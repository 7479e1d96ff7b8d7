"""`complete`, and `evaluate` of whole sets."""

import netCDF4
import numpy as np
import pytest
from helpers import RATE, cli, densely, rows

from hrtf_jax import HrirSet, InputError, complete_hrtf, read_sofa, score_set, write_sofa
from hrtf_jax.dsp.directions import even_sphere, spread_out
from hrtf_jax.sphere import crowding


def part(responses, which):
    return HrirSet(responses.hrirs[which], responses.directions[which], responses.sample_rate)


@pytest.fixture(scope="module")
def dense(listener):
    return densely(listener)


def test_more_directions_than_are_solved_together_are_all_kept(dense, monkeypatch):
    monkeypatch.setattr(crowding, "MAX_TAKES", 16)
    given = part(dense, spread_out(dense.directions, 200))
    few = part(given, spread_out(given.directions, 16))
    completed, sparse = (
        complete_hrtf(one, given.directions, prior="gaussian") for one in (given, few)
    )
    assert score_set(completed, given).lsd_db < 0.3 < 1 < score_set(sparse, given).lsd_db
    assert score_set(completed, given).itd_error_us < score_set(sparse, given).itd_error_us
    assert np.median(completed.uncertainty_db) < 0.5 < np.median(sparse.uncertainty_db)


def test_complete_heeds_and_writes_uncertainties(dense, tmp_path, capsys):
    given, truth = part(dense, slice(None, None, 50)), part(dense, slice(None, None, 25))
    spoilt = given._replace(
        hrirs=given.hrirs * np.where(np.arange(30) == 7, 3, 1)[:, None, None] / 10
    )
    write_sofa(tmp_path / "truth.sofa", truth._replace(hrirs=truth.hrirs / 10), "")
    stated = {"Uncertainty": np.where(np.arange(30) == 7, 20, 0.1)}
    write_sofa(tmp_path / "in.sofa", spoilt, "", per_direction=stated)
    call = "complete", "--sofa", tmp_path / "in.sofa", "--like", tmp_path / "truth.sofa"
    call += "--sphere-prior", "gaussian"
    assert cli(*call, "--out", tmp_path / "heeded.sofa") == 0
    assert "add 20 to the manual's gain" in capsys.readouterr().out
    assert cli(*call, "--out", tmp_path / "blind.sofa", "--uncertainty-db", 0.1) == 0
    heeded, blind, truth = (
        part(read_sofa(tmp_path / f"{one}.sofa"), [14]) for one in ("heeded", "blind", "truth")
    )
    assert score_set(heeded, truth).lsd_db < 5 < 9 < score_set(blind, truth).lsd_db
    with netCDF4.Dataset(tmp_path / "heeded.sofa") as sofa:
        assert sofa["Uncertainty"][12] < 1 < sofa["Uncertainty"][14]
        assert sofa["AngleToRecorded"][12] < 0.1 < 1 < sofa["AngleToRecorded"][13]


def test_a_room_is_sent_to_import(listener):
    room = listener._replace(
        hrirs=np.concatenate([listener.hrirs, 0 * listener.hrirs, listener.hrirs / 4], -1)
    )
    for use in (complete_hrtf, lambda one: score_set(listener, one)):
        with pytest.raises(InputError, match=r"holds a room\. Give it to hrtf-jax import"):
            use(room)


def test_known_errors_on_another_grid_and_rate(dense, tmp_path, capsys):
    truth = part(dense, slice(None, None, 7))
    later = np.stack([dense.hrirs[:, 0] * 4, np.roll(dense.hrirs[:, 1], 2, -1)], 1)
    write_sofa(tmp_path / "truth.sofa", truth, "")
    write_sofa(tmp_path / "ours.sofa", dense._replace(hrirs=later).resampled(48_000), "")
    coarse = HrirSet(dense.nearest(even_sphere(60)), even_sphere(60), RATE)
    write_sofa(tmp_path / "coarse.sofa", coarse, "")
    sets = tmp_path / "ours.sofa", tmp_path / "coarse.sofa"
    assert (
        cli("evaluate", "--sofa", *sets, "--truth", tmp_path / "truth.sofa", "--out", tmp_path) == 0
    )
    ours, sparse = rows(tmp_path / "sets.csv").values()
    wanted = {"lap_lsd_db": 6.02, "lap_ild_db": 12.04, "lsd_db": 6.02, "level_matched_lsd_db": 6.02}
    wanted |= {"directional_lsd_db": 0, "mismatch_deg": 0, "itd_error_us": 2e6 / RATE}
    assert {key: float(ours[key]) for key in wanted} == pytest.approx(wanted, rel=0.02, abs=0.1)
    assert float(ours["lap_itd_us"]) == pytest.approx(2e6 / RATE, abs=5)
    assert 5 < float(sparse["mismatch_deg"]) < 15 and capsys.readouterr().err.count("--like") == 1
    assert cli("evaluate", "--sofa", *sets) == 2


def test_the_lap_measures_are_the_challenges_own():
    lap = pytest.importorskip("spatialaudiometrics.lap_challenge", reason="see .ci/run")
    first, second = (
        lap.__file__.replace("lap_challenge.py", f"example_sofa_{n}.sofa") for n in (1, 2)
    )
    (itd_us, ild_db, lsd_db), *_ = lap.calculate_task_two_metrics(first, second)
    assert score_set(read_sofa(second), read_sofa(first))[:3] == pytest.approx(
        (lsd_db, ild_db, itd_us), 1e-6
    )
