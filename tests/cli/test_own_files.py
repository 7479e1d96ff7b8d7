"""Nothing is deleted or replaced that hrtf_jax did not write."""

import hashlib
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from helpers import FIXTURES, cli

from hrtf_jax import write_sofa
from hrtf_jax.io.drafts import draft_prefix

PROGRAM = """
import numpy as np
from hrtf_jax import configure_jax
from hrtf_jax.programs import Program
configure_jax()
Program(lambda x: x + 1, "one more")(np.ones(1))
"""


def aged(path, content=b"precious"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    os.utime(path, (0, 0))
    return path


@pytest.mark.slow
def test_the_cache_prunes_and_heals_only_its_own_entries(tmp_path):
    def run():
        cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
        cache["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        subprocess.run([sys.executable, "-c", PROGRAM], env=os.environ | cache, check=True)

    theirs = [aged(tmp_path / "programs" / name) for name in ("thesis.py", "a" * 32)]
    unused = aged(tmp_path / "programs" / ("b" * 32), hashlib.sha256(b"old").digest() + b"old")
    run()
    (entry,) = tmp_path.glob("jit_hrtf_jax_*-cache")
    entry.write_bytes(b"damaged")
    theirs.append(aged(tmp_path / f"{entry.name.split('-')[0]}-notes.txt"))
    run()
    assert all(path.exists() for path in theirs)
    assert not unused.exists() and entry.read_bytes() != b"damaged"


def test_a_result_replaces_no_file_of_the_users(tasks, tmp_path, listener, capsys):
    out = tmp_path / "out"
    write_sofa(out / "a" / "hrtf.sofa", listener, "Measured")
    theirs = [out / "a" / "hrtf.sofa", aged(out / "b" / "result.json", b'{"mine": 1}')]
    theirs += [aged(out / "c" / name) for name in ("samples.sofa", "track.csv", ".partial-notes")]
    abandoned = aged(out / "c" / f"{draft_prefix()}hrtf.sofa")
    before = [path.read_bytes() for path in theirs]
    assert cli("infer", "--tasks", tasks, "--out", out) == 1
    assert capsys.readouterr().err.count("was not written by hrtf_jax") == 2
    assert [path.read_bytes() for path in theirs] == before
    assert (out / "c" / "hrtf.sofa").exists() and not abandoned.exists()


def test_a_failure_does_not_lay_claim_to_the_users_file_beside_it(tasks, tmp_path):
    theirs, source = aged(tmp_path / "out" / "a" / "hrtf.sofa"), tasks / "a" / "source.wav"
    for hidden in (source.rename(tmp_path / "source.wav"), None):
        assert cli("infer", "--tasks", tasks / "a", "--out", tmp_path / "out") == 1
        if hidden:
            hidden.rename(source)
    assert theirs.read_bytes() == b"precious"


def test_the_results_of_the_first_release_are_ours_to_replace(tmp_path):
    out = shutil.copytree(FIXTURES / "v1" / "results", tmp_path / "out")
    (out / "short" / "result.json").unlink()
    assert cli("infer", "--tasks", FIXTURES / "v1" / "tasks", "--out", out) == 0


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("results.csv", "infer --tasks tasks --out ."),
        ("report.html", "infer --tasks tasks --out ."),
        ("me.html", "personalize --tasks tasks --out me.sofa"),
        ("me.listen.html", "personalize --tasks tasks --out me.sofa"),
        ("set.html", "listen --sofa other.sofa set.html --out set.html"),
        ("table.md", "evaluate --tasks tasks --hrtfs . --out ."),
        ("listener.sofa", "demo --out ."),
        ("run/prior/network.npz", "train --data listeners --out run"),
        ("turn.wav", "personalize --recording turn.wav --source turn.wav --hesuvi turn.wav"),
        ("eq.wav", "render --sofa s.sofa --input in.wav --equaliser eq.wav --out ./eq.wav"),
    ],
)
def test_a_command_stops_before_it_would_replace_one(
    tasks, tmp_path, monkeypatch, capsys, name, command
):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FIXTURES / "v1" / "listeners", "listeners")
    theirs = aged(tmp_path / name)
    assert cli(*command.split()) == 2
    assert "hoose another --" in capsys.readouterr().err and theirs.read_bytes() == b"precious"


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("tasks/a/recording.wav", "personalize --tasks tasks --hesuvi tasks/a/recording.wav"),
        ("tasks/a/source.wav", "personalize --tasks tasks/a --hesuvi tasks/b/../a/source.wav"),
        ("tasks/a/truth.sofa", "personalize --tasks tasks --out tasks/a/truth.sofa"),
        ("linked.wav", "personalize --tasks tasks --hesuvi linked.wav"),
        ("ref/source.wav", "personalize --tasks tasks --reference ref --hesuvi ref/source.wav"),
        ("eq/equaliser.wav", "render --sofa s --input i --equaliser eq --out eq/equaliser.wav"),
        ("sets/a.SOFA", "fit-population --data sets --out sets/a.SOFA"),
    ],
)
def test_no_output_replaces_a_file_that_is_read_from_a_folder(
    tasks, tmp_path, monkeypatch, capsys, name, command
):
    monkeypatch.chdir(tmp_path)
    (tasks / "c" / "microphones.wav").symlink_to(tmp_path / "linked.wav")
    theirs = aged(tmp_path / name)
    assert cli(*command.split()) == 2
    assert "would be replaced" in capsys.readouterr().err and theirs.read_bytes() == b"precious"


def test_earlier_outputs_among_the_tasks_can_be_written_again(tasks):
    assert [cli("infer", "--tasks", tasks, "--out", tasks, "--seed", n) for n in (0, 1)] == [0, 0]


def test_a_resumed_run_clears_a_killed_ones_drafts_and_no_running_ones(tasks, tmp_path):
    command = "infer", "--tasks", tasks, "--out", (out := tmp_path / "out")
    assert cli(*command) == 0
    code = "from hrtf_jax.io.drafts import draft_prefix; print(draft_prefix())"
    of_the_dead = subprocess.check_output([sys.executable, "-c", code], text=True).strip()
    running = [out / f"{draft_prefix()}draft.tmp", out / f".partial-{'0' * 32}-of_another_host"]
    for path in (*running, out / f"{of_the_dead}draft.tmp", out / "a" / f"{of_the_dead}hrtf.sofa"):
        path.touch()
    assert cli(*command) == 0
    assert set(out.rglob(".partial-*")) == set(running)


def test_an_equaliser_does_not_replace_the_response_that_it_is_made_from(tmp_path, capsys):
    soundfile.write(path := tmp_path / "equaliser.wav", np.eye(512, 1) * [0.5, 0.5], 48_000)
    before = path.read_bytes()
    assert cli("headphones", "--responses", path, "--out", tmp_path) == 2
    assert "would be replaced" in capsys.readouterr().err and path.read_bytes() == before
