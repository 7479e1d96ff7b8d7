"""A task's files under the names that people give them, and results that must not be lost."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
from helpers import RATE, assert_alike, cli, rows, start
from scipy import signal

from hrtf_jax import HrirSet, read_sofa
from hrtf_jax.io.results import read_record, write_result


@pytest.fixture
def copies(tasks):
    """Three copies of one task. `a` is left as it is."""
    for name in "bc":
        shutil.rmtree(tasks / name)
        shutil.copytree(tasks / "a", tasks / name)
    return tasks


def infer(tasks, status=0):
    out = tasks.parent / "out"
    assert cli("infer", "--tasks", tasks, "--out", out) == status
    return [read_record(out / name) for name in "abc"]


def hrirs(tasks, name):
    return read_sofa(tasks.parent / "out" / name / "hrtf.sofa").hrirs


def taken(folder):
    samples = soundfile.read(folder / "recording.wav")[0]
    (folder / "recording.wav").unlink()
    return samples


def test_two_mono_files_and_two_of_four_channels(copies, solver_inputs):
    for name, ear in zip(
        ("Recording-L.wav", "recording_right.wav"), taken(copies / "b").T, strict=True
    ):
        soundfile.write(copies / "b" / name, ear, RATE, "FLOAT")
    samples = taken(copies / "c")
    soundfile.write(
        copies / "c" / "recording.wav", np.hstack([samples, samples])[:, ::-1], RATE, "FLOAT"
    )
    described = json.loads((copies / "c" / "task.json").read_text())
    (copies / "c" / "task.json").write_text(json.dumps(described | {"channels": [4, 3]}))
    infer(copies)
    flags = (
        "--source",
        copies / "a/source.wav",
        "--out",
        copies.parent / "out",
        "--azimuth",
        described["azimuth_deg"],
        "--elevation",
        described["elevation_deg"],
    )
    pair = (
        "--recording",
        copies / "b/Recording-L.wav",
        "--recording-right",
        copies / "b/recording_right.wav",
    )
    assert cli("infer", *pair, *flags) == 0
    assert solver_inputs == solver_inputs[:1] * 4


def test_a_missing_recording_lists_what_there_is(copies):
    (copies / "b" / "recording.wav").rename(copies / "b" / "ZOOM0001.WAV")
    (copies / "c" / "recording.wav").rename(copies / "c" / "left.wav")
    _, b, c = infer(copies, 1)
    assert "has no recording file, only ZOOM0001.WAV, scene.json, source.wav" in b["message"]
    assert "left.wav: is for one ear" in c["message"]


def test_a_curve_and_a_padded_response_are_divided_out_and_shift_no_delay(copies):
    b, a = [2, -1.2, 0.5], [1, -0.9, 0.4]
    for name in "bc":
        coloured = signal.lfilter(b, a, taken(copies / name), axis=0)
        soundfile.write(copies / name / "recording.wav", coloured, RATE, "FLOAT")
    hz, response = signal.freqz(b, a, np.geomspace(5, RATE / 2, 400), fs=RATE)
    np.savetxt(copies / "b" / "microphones.txt", np.c_[hz, 20 * np.log10(np.abs(response))])
    padded = signal.lfilter(b, a, signal.unit_impulse(6 * RATE, RATE))
    soundfile.write(copies / "c" / "microphone.wav", np.c_[padded, padded], RATE, "FLOAT")
    plain, *calibrated = infer(copies)
    for name, record in zip("bc", calibrated, strict=True):
        assert (record["calibrated"], record["warnings"]) == (["microphones"], [])
        assert record["delays_s"] == pytest.approx(plain["delays_s"], abs=0.3 / RATE)
        error = hrirs(copies, name) - hrirs(copies, "a")
        assert np.linalg.norm(error) < 0.1 * np.linalg.norm(hrirs(copies, "a"))


def test_a_file_that_looks_meant_for_us_is_named(copies):
    for name in ("mic cal.txt", "speaker.frd", "notes.txt", "microphone.jpg"):
        (copies / "b" / name).write_text("20 0\n20000 0")
    shutil.copy(copies / "c" / "source.wav", copies / "c" / "loudspeaker.wav")
    _, b, c = infer(copies, 1)
    assert b["warnings"][0].startswith("Unused file: mic cal.txt, speaker.frd had no effect")
    assert c["findings"][0]["code"] == "bad_calibration"


def test_recordings_of_one_name_keep_their_own_results(tasks, tmp_path):
    def run(folder, task, azimuth):
        (tmp_path / folder).mkdir(exist_ok=True)
        take = shutil.copy2(tasks / task / "recording.wav", tmp_path / folder / "take.wav")
        options = "--source", tasks / task / "source.wav", "--azimuth", azimuth
        assert cli("infer", "--recording", take, *options, "--out", tmp_path / "out") == 0
        return {
            name: row["azimuth_deg"] for name, row in rows(tmp_path / "out/results.csv").items()
        }

    run("front", "a", 0)
    assert run("left", "a", 90) == {"take": "0", "left_take": "90"}
    # A corrected direction replaces the result; a new take over the old file does not.
    assert run("left", "a", 80) == {"take": "0", "left_take": "80"}
    assert run("left", "b", 45) == {"take": "0", "left_take": "80", "left_take_2": "45"}


def test_writers_that_share_a_result_leave_one_of_theirs_whole(tmp_path):
    def write(number):
        responses = HrirSet(np.full((1, 2, 8), number + 1.0), np.eye(3)[:1], RATE)
        write_result(
            tmp_path / "a", {"status": "ok", "warnings": [], "n": number}, {"hrtf.sofa": responses}
        )

    with ThreadPoolExecutor(4) as pool:
        for _ in range(10):
            list(pool.map(write, range(4)))
            assert sorted(path.name for path in (tmp_path / "a").iterdir()) == [
                "hrtf.sofa",
                "result.json",
            ]
            assert (
                read_sofa(tmp_path / "a/hrtf.sofa").hrirs.max()
                == read_record(tmp_path / "a")["n"] + 1
            )


def test_a_result_that_cannot_be_written_fails_alone(tasks, tmp_path, capsys):
    (tasks / "c").rename(tasks / "a\\b")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "a").write_text("in the way")
    assert cli("infer", "--tasks", tasks, "--out", tmp_path / "out") == 1
    table = rows(tmp_path / "out" / "results.csv")
    assert {name: row["findings"] for name, row in table.items()} == {
        "a": "not_saved",
        "a\\b": "",
        "b": "",
    }
    assert "disk" not in capsys.readouterr().err


@pytest.mark.slow
def test_the_default_method_runs_in_64_bit_mode(tasks, tmp_path):
    environment = os.environ | {"JAX_ENABLE_X64": "1"}
    process = start("infer", "--tasks", tasks, "--out", tmp_path / "wide", env=environment)
    infer(tasks)
    assert process.wait(240) == 0, process.stderr.read()
    wide = read_sofa(tmp_path / "wide" / "a" / "hrtf.sofa").hrirs
    assert_alike(wide, hrirs(tasks, "a"))
