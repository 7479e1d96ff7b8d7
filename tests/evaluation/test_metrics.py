"""The metrics and the baselines against closed forms, and their table."""

import csv

import numpy as np
import pytest
import soundfile
from helpers import cli, rows
from scipy import signal

from hrtf_jax import (
    write_sofa,
)
from hrtf_jax.dsp.alignment import Aligned, correlation_itd_us
from hrtf_jax.evaluation.baselines import NEAREST, centroid
from hrtf_jax.evaluation.metrics import (
    directional_lsd_db,
    relative_error_db,
    score_hrtf,
)
from hrtf_jax.evaluation.scoring import Scored


@pytest.mark.parametrize(("stated", "share"), [(1, 0.9), (0.5, 0.589), (2, 0.999)])
def test_the_reported_coverage_is_that_of_normal_errors(stated, share):
    rng, onset = np.random.default_rng(0), np.zeros(2)
    deviation_db, truth = rng.uniform(0.1, 5, (2, 128)), Aligned(np.ones((2, 128), complex), onset)
    estimates = (Aligned(10 ** (rng.normal(0, deviation_db) / 20), onset) for _ in range(100))
    record = {"uncertainty_db": (stated * deviation_db).tolist()}
    found = [Scored(record, (), None, one).against(truth).coverage for one in estimates]
    assert np.mean(found) == pytest.approx(share, abs=0.01)


PULSE = np.pad(signal.firwin(41, 0.8), (0, 215))  # Centred on tap 20.


def test_metrics_against_closed_forms():
    truth = Aligned(np.ones((2, 128), complex), np.array([10.0, 20.0]))
    scores = score_hrtf(Aligned(truth.hrtf * [[1.1], [2.0]], np.array([30, 44.41])), truth)
    lmd = 10 * np.log10(1.1 * 2)
    assert scores == pytest.approx((-10, lmd, -10, lmd, lmd, 100, 20 * np.log10(2 / 1.1)))
    assert correlation_itd_us(np.stack([PULSE, np.roll(PULSE, 9)])) == pytest.approx(
        9e6 / 44_100, abs=0.1
    )


def test_the_centroid_has_the_lowest_mean_lre():
    hrtfs = np.random.default_rng(0).normal(size=(9, 20, 2)) @ [1, 1j]
    means = [relative_error_db(one, np.delete(hrtfs, n, 0)).mean() for n, one in enumerate(hrtfs)]
    assert centroid(hrtfs) == np.argmin(means)


def test_simulate_infer_and_evaluate(tmp_path, listener, simulated, capsys):
    for number in range(3):
        scaled = listener._replace(hrirs=listener.hrirs * (1 + number / 20))
        write_sofa(tmp_path / "hrtfs" / f"{number}.sofa", scaled, "")
    soundfile.write(tmp_path / "voice.flac", simulated[0].source, 44_100)
    tasks, hrtfs, out = tmp_path / "tasks", ("--hrtfs", tmp_path / "hrtfs"), tmp_path / "mine"
    options = (
        "simulate",
        *hrtfs,
        "--speech",
        tmp_path / "voice.flac",
        "--split",
        "validation",
        "--snr-db",
        30,
    )
    assert cli(*options, "--out", tasks, "--count", 3) == 0
    assert cli(*options, "--out", tmp_path / "again", "--count", 2) == 0
    assert (tasks / "0001_2/recording.wav").read_bytes() == (
        tmp_path / "again/0001_2/recording.wav"
    ).read_bytes()
    (tasks / "0002_2" / "source.wav").unlink()
    assert cli("infer", "--tasks", tasks, "--out", out) == 1
    capsys.readouterr()
    assert (
        cli("evaluate", "--tasks", tasks, "--results", out, *hrtfs, "--out", tmp_path / "table")
        == 1
    )
    table = rows(tmp_path / "table" / "table.csv")
    assert (table["mine"]["tasks"], table["mine"]["failed"], table["Random"]["tasks"]) == (
        "2",
        "1",
        "3",
    )
    assert float(table[NEAREST]["lre_db"]) == pytest.approx(20 * np.log10(0.05 / 1.1), abs=0.1)
    assert "0002_2" in capsys.readouterr().out
    for suffix, start in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xm")):
        figures = (tmp_path / "table").glob(f"l[rm][ed]_*.{suffix}")
        assert [path.read_bytes()[:4] for path in figures] == [start] * 4
    with (tmp_path / "table" / "curves.csv").open() as file:
        points = [row for row in csv.DictReader(file) if row["frequency_khz"]]
    lmd = [float(row["error_db"]) for row in points if [*row.values()][:2] == ["LMD", "mine"]]
    assert np.mean(lmd) == pytest.approx(float(table["mine"]["lmd_db"]), abs=0.01)


def test_directional_lsd_ignores_each_ears_colour_and_nothing_else():
    rng = np.random.default_rng(0)
    truth = rng.uniform(0.1, 2, (40, 2, 128)) + 0j
    assert directional_lsd_db(truth * rng.uniform(0.1, 9, (2, 128)), truth) < 1e-9
    alternating = 10 ** (np.resize([3, -3], 40)[:, None, None] / 20)
    assert directional_lsd_db(truth * alternating, truth) == pytest.approx(3)
