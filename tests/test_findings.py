"""A finding's way into results, tables, pages and sets."""

import json
import shutil
from dataclasses import replace

import numpy as np
import soundfile
from helpers import FIXTURES, arrays, cli, codes, rows

from hrtf_jax import Failure, Finding, estimate, estimate_batch, personalize_hrtf
from hrtf_jax.execution.records import read_outcome


def test_findings_reach_the_record_the_table_and_the_page(tasks, tmp_path):
    samples, rate = soundfile.read(tasks / "a" / "recording.wav")
    soundfile.write(tasks / "a" / "recording.wav", 0.1 * samples.clip(-0.3, 0.3), rate)
    soundfile.write(tasks / "b" / "source.wav", np.zeros(rate), rate)
    out = tmp_path / "out"
    assert cli("infer", "--tasks", tasks, "--out", out) == 1
    a, b, c = (json.loads((out / name / "result.json").read_text()) for name in "abc")
    assert a["findings"] == [
        {"code": "clipping", "severity": "warning", "message": a["warnings"][0]}
    ]
    assert b["findings"] == [{"code": "silent", "severity": "error", "message": b["message"]}]
    assert b["message"].startswith(f"{tasks / 'b' / 'source.wav'}: is silent")
    assert c["findings"] == []
    assert [row["findings"] for row in rows(out / "results.csv").values()] == [
        "clipping",
        "silent",
        "",
    ]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "[clipping]" in page
    assert "[silent]" in page
    assert [codes(read_outcome(out / name)) for name in "abc"] == [["clipping"], ["silent"], []]


def test_a_set_goes_by_the_code_and_not_by_the_wording(simulated):
    result = estimate(*arrays(simulated[0]))

    def with_finding(code, message):
        return replace(result, warnings=(message,), findings=(Finding(code, "warning", message),))

    estimates = {
        "a": with_finding("wrong_direction", "Reworded."),
        "b": with_finding("clipping", "Poor fit: no."),
    }
    assert list(personalize_hrtf(estimates).used) == ["b"]
    assert replace(estimates["a"], warnings=()).findings == ()


def test_a_result_with_messages_alone_gets_their_codes(tmp_path):
    folder = shutil.copytree(FIXTURES / "v1/results/short", tmp_path / "short")
    record = json.loads((folder / "result.json").read_text())
    record["warnings"] = ["Swapped channels or mirrored direction: the source is", "Unheard of."]
    (folder / "result.json").write_text(json.dumps(record))
    result = read_outcome(folder)
    assert (codes(result), result.sway_mm) == (["swapped_channels", "other"], None)
    (folder / "result.json").write_text(json.dumps(record | {"status": "failed", "message": "No."}))
    assert read_outcome(folder).findings == (("other", "error", "No."),)


def test_a_failure_is_still_a_tuple_of_its_message(simulated):
    recording, *rest = arrays(simulated[0])
    (failure,) = estimate_batch([(recording[0], *rest)])
    (message,) = failure
    assert (failure, failure.code) == (Failure(message), "not_two_ears")
