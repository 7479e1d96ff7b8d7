"""`hrtf-jax infer`: its outputs, its reruns and its failures."""

import json
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import sofar
import soundfile
from helpers import FIXTURES, ROOT, assert_alike, cli, rows, start

from hrtf_jax import read_sofa
from hrtf_jax.io import netcdf
from hrtf_jax.prior.store import SHIPPED_PRIOR


def infer(tasks, *options):
    return cli("infer", "--tasks", tasks, "--out", tasks.parent / "out", *options)


def stamps(out):
    return {path.parent.name: path.stat().st_mtime_ns for path in out.glob("*/hrtf.sofa")}


def test_outputs(tasks, tmp_path, capsys):
    assert infer(tasks) == 0
    assert capsys.readouterr().out.startswith("Estimated 3 tasks.\nMean errors over 3 tasks")
    table = rows(tmp_path / "out" / "results.csv")
    assert list(table) == ["a", "b", "c"]
    assert all(float(row["lre_db"]) < -10 and float(row["lmd_db"]) < 2.5 for row in table.values())
    record = json.loads((tmp_path / "out" / "a" / "result.json").read_text())
    assert {
        "status",
        "warnings",
        "gain",
        "delays_s",
        "itd_us",
        "decay",
        "residual_db",
        "settings",
    } <= set(record)
    sofa = sofar.read_sofa(str(tmp_path / "out" / "a" / "hrtf.sofa"), verify=True)
    assert (sofa.Data_IR.shape, sofa.Data_SamplingRate, sofa.Data_Delay.any()) == (
        (1, 2, 256),
        44_100,
        False,
    )


def test_the_truth_has_no_say_in_the_estimate(tasks, solver_inputs):
    shutil.copytree(
        tasks / "a", tasks / "blind", ignore=shutil.ignore_patterns("truth.sofa", "scene.json")
    )
    assert infer(tasks) == 0
    seen, other, blind, _ = solver_inputs
    assert seen == blind != other
    assert_alike(*(read_sofa(tasks.parent / f"out/{n}/hrtf.sofa").hrirs for n in ("a", "blind")))


@pytest.mark.long
@pytest.mark.slow
def test_the_papers_method_from_its_default_start_through_infer_py(tasks, tmp_path):
    """Only the schedule is cut. Without Adam on psi, the same run has an LRE of over +3 dB."""
    (tmp_path / "brief.yaml").write_text(
        "paper: {sampler: {diffusion_steps: 40, adam_iterations: 15}}"
    )
    shutil.rmtree(tasks / "c")
    flags = "--tasks", tasks, "--method", "paper", "--config", tmp_path / "brief.yaml"
    subprocess.run([sys.executable, ROOT / "infer.py", *flags, "--out", tmp_path], check=True)
    for name, row in rows(tmp_path / "results.csv").items():
        record = json.loads((tmp_path / name / "result.json").read_text())
        assert record["settings"]["paper"]["start"] == "noise"
        assert float(row["lre_db"]) < -6


@pytest.mark.long
@pytest.mark.slow
def test_the_quick_preset_of_the_papers_method_on_another_simulators_task(data, tmp_path):
    preset = ROOT / "configs" / "paper-quick.yaml"
    given = "--tasks", data / "tasks" / "pp4_08", "--config", preset
    assert cli("infer", *given, "--out", tmp_path) == 0
    assert (
        json.loads((tmp_path / "pp4_08/result.json").read_text())["settings"]["method"] == "paper"
    )
    assert float(rows(tmp_path / "results.csv")["pp4_08"]["lre_db"]) < -9


def test_a_rerun_repeats_only_what_changed(tasks, tmp_path):
    out = tmp_path / "out"
    infer(tasks)
    first = stamps(out)
    (tasks / "b" / "task.json").write_text('{"azimuth_deg": 1, "elevation_deg": 2}')
    (out / "c" / "result.json").write_text("{")
    infer(tasks)
    second = stamps(out)
    assert [first[name] == second[name] for name in "abc"] == [True, False, False]
    infer(tasks, "--seed", 1)
    assert not set(stamps(out).items()) & set(second.items())


def test_another_prior_is_not_taken_for_the_one_before(tasks, tmp_path):
    infer(tasks)
    first, other = stamps(tmp_path / "out"), shutil.copytree(SHIPPED_PRIOR, tmp_path / "other")
    with np.load(other / "network.npz") as stored:
        np.savez(tmp_path / "new.npz", **{name: 0.99 * stored[name] for name in stored})
    (tmp_path / "new.npz").replace(other / "network.npz")
    assert infer(tasks, "--prior", other) == 0
    assert not set(stamps(tmp_path / "out").items()) & set(first.items())


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])


def to_mono(path):
    soundfile.write(path, soundfile.read(path)[0][:, 0], 44_100)


def test_a_bad_task_fails_alone_and_loses_its_stale_hrtf(tasks, tmp_path, capsys):
    faults = [
        (cut_short, "recording.wav", "truncated"),
        (to_mono, "recording.wav", "mono"),
        (lambda path: path.write_text("not audio"), "source.wav", "not audio"),
        (lambda path: path.write_text('{"azimuth_deg": 3}'), "task.json", "elevation_deg"),
        (Path.unlink, "task.json", "direction"),
        (Path.unlink, "source.wav", "no source"),
    ]
    infer(tasks)
    for number, (spoil, file, _) in enumerate(faults):
        shutil.copytree(tmp_path / "out" / "b", tmp_path / "out" / f"b{number}")
        spoil(shutil.copytree(tasks / "b", tasks / f"b{number}") / file)
    assert infer(tasks) == 1
    table, said = rows(tmp_path / "out" / "results.csv"), capsys.readouterr()
    assert [row["status"] for row in table.values()] == ["ok"] * 2 + ["failed"] * 6 + ["ok"]
    for number, (_, file, cause) in enumerate(faults):
        message = table[f"b{number}"]["message"]
        assert cause in message and file in message and message in said.err
    assert set(stamps(tmp_path / "out")) == {"a", "b", "c"}
    assert "\nKept 3 results from an earlier run. 6 tasks failed.\n" in said.out


def test_one_recording_with_either_azimuth_convention(tasks, tmp_path, solver_inputs):
    out = tmp_path / "out"
    for name, azimuth in (("take.1", -30), ("take.2", 330)):
        recording = shutil.copy(tasks / "a" / "recording.wav", tmp_path / f"{name}.WAV")
        options = "--source", tasks / "a" / "source.wav", "--azimuth", azimuth, "--elevation", 0
        assert cli("infer", "--recording", recording, *options, "--out", out) == 0
    assert list(rows(out / "results.csv")) == ["take.1", "take.2"]
    assert solver_inputs[0] == solver_inputs[1]


def test_names_stay_text_in_the_page_and_the_table(tasks, tmp_path):
    class Page(HTMLParser):
        tags, text = (), ""

        def handle_starttag(self, tag, attributes):
            self.tags += (tag,)

        def handle_data(self, data):
            self.text += data

    name = '=1+1 <img src=x> "é" [red]'
    (tasks / "a").rename(tasks / name)
    assert infer(tasks) == 0
    assert "'" + name in rows(tmp_path / "out" / "results.csv")
    page = Page()
    page.feed((tmp_path / "out" / "report.html").read_text(encoding="utf-8"))
    assert name in page.text
    assert "colour is part of the result" in page.text
    assert not {"img", "link"} & set(page.tags)


def test_a_full_disk_leaves_no_partial_result_and_loses_none(tasks, tmp_path, monkeypatch, capsys):
    write, folders = netcdf.write_contents, []  # In the order in which their tasks end.

    def fill_up(path, *arguments, **options):
        write(path, *arguments, **options)
        folders.append(Path(path).parent)
        if len(folders) == 2:
            cut_short(Path(path))
            raise OSError(28, "No space left on device")

    infer(tasks)
    before = {path: path.read_bytes() for path in tmp_path.glob("out/*/*")}
    monkeypatch.setattr(netcdf, "write_contents", fill_up)
    assert infer(tasks, "--seed", 1) == 1
    assert "No space left" in capsys.readouterr().err
    written, full = folders
    assert json.loads((written / "result.json").read_text())["settings"]["seed"] == 1
    earlier = {path: content for path, content in before.items() if path.parent == full}
    assert {path: path.read_bytes() for path in full.iterdir()} == earlier


def test_an_interrupt_that_netcdf_would_swallow_still_arrives():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    stored = FIXTURES / "v1/listeners/0.sofa"
    with pytest.raises(KeyboardInterrupt), netcdf.opened(stored), suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.slow
@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_an_interrupted_run_keeps_what_finished(tasks, tmp_path, how, status):
    for number in range(12):
        shutil.copytree(tasks / "a", tasks / f"d{number}")
    out = tmp_path / "out"
    # A test runner in the background would pass on an ignored Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    process = start("infer", "--tasks", tasks, "--out", out)
    while not (out / "a" / "result.json").exists() and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(how)
    assert process.wait(60) == status
    assert "Traceback" not in process.stderr.read()
    kept = stamps(out)["a"]
    assert infer(tasks) == 0
    assert (len(stamps(out)), stamps(out)["a"]) == (15, kept)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("fast:\n  sampels: 8", "Did you mean 'samples'"),
        ("fast:\n  samples: many", "whole number"),
        ("fast:\n  samples: 0", "at least 4"),
        ("method: quick", "fast, paper, deconvolution"),
        ("fast: [", "not valid YAML"),
    ],
)
def test_a_bad_config_is_a_wrong_call(tasks, tmp_path, capsys, config, message):
    (tmp_path / "my.yaml").write_text(config)
    assert infer(tasks, "--config", tmp_path / "my.yaml") == 2
    error = capsys.readouterr().err
    assert "my.yaml" in error
    assert message in error


def test_wrong_calls(tmp_path):
    assert cli("infer") == 2
    assert cli("infer", "--tasks", tmp_path / "absent") == 2
    assert cli("infer", "--tasks", tmp_path) == 2
