"""The caches, and the cores and memory that a run allows itself."""

import json
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from helpers import cli

import hrtf_jax
from hrtf_jax import Settings
from hrtf_jax.execution import batching, folder
from hrtf_jax.execution.hosts import own_share
from hrtf_jax.execution.pipeline import Reader
from hrtf_jax.io import code, machine
from hrtf_jax.prior.models import chosen_models

GB = 1 << 30
PROGRAM = """
import jax, numpy as np, hrtf_jax
from hrtf_jax.programs import Program
hrtf_jax.configure_jax()
jax.monitoring.register_event_listener(lambda name, **_: name.endswith("hits") and print("hit"))
def double(x):
    print("traced")
    return 2 * x
print(Program(double, "double")(np.ones(1, np.float32)))
"""


def test_a_second_run_neither_traces_nor_compiles_and_damage_heals(tmp_path):
    cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    environment = os.environ | cache | {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}

    def run():
        command = [sys.executable, "-c", PROGRAM]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        assert "cache" not in done.stderr
        return done.stdout.split()

    assert run() == ["traced", "[2.]"]
    for path in filter(Path.is_file, tmp_path.rglob("*")):
        path.write_bytes(path.read_bytes()[:100])
    assert run() == ["traced", "[2.]"]
    assert run() == ["hit", "[2.]"]


def test_a_result_is_made_again_when_the_code_changes(tasks, tmp_path, monkeypatch, capsys):
    copy = shutil.copytree(Path(hrtf_jax.__file__).parent, tmp_path / "package")
    monkeypatch.setattr(code, "_PACKAGE", copy)
    monkeypatch.setattr(folder, "code_digest", code.code_digest.__wrapped__)
    for changed, said in (
        ("cli/demo.py", "Estimated"),
        ("report/page.py", "Kept"),
        ("dsp/stft.py", "Estimated"),
    ):
        with (copy / changed).open("a") as file:
            file.write("# More.\n")
        assert cli("infer", "--tasks", tasks, "--out", tmp_path / "out") == 0
        assert capsys.readouterr().out.startswith(f"{said} 3 ")
    assert json.loads((tmp_path / "out/a/result.json").read_text())["code"] != code.code_digest()


@pytest.fixture
def container(tmp_path, monkeypatch):
    """A machine of 64 cores, whose limits are the files and variables that are given."""
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)

    def limit(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return limit


def test_the_limits_of_a_container_are_seen(container):
    top = "sys/fs/cgroup"
    container({"proc/self/cgroup": "0::/job/step", f"{top}/job/step/cpu.max": "max 100000"})
    container({f"{top}/job/step/memory.max": "max", f"{top}/job/step/memory.current": 5})
    assert machine.usable_cores() == 64 and machine.free_bytes() > GB // 2
    container({f"{top}/job/cpu.max": "250000 100000", f"{top}/job/memory.max": 5_000})
    container({f"{top}/job/memory.current": 3_000})
    container({f"{top}/job/memory.stat": "active_file 7\ninactive_file 1000"})
    assert (machine.usable_cores(), machine.free_bytes()) == (3, 3_000)

    container({"proc/self/cgroup": "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a"})
    container({f"{top}/cpu/cpu.cfs_quota_us": -1, f"{top}/cpu/cpu.cfs_period_us": 100_000})
    assert machine.usable_cores() == 64
    container({f"{top}/cpu/cpu.cfs_quota_us": 400_000, f"{top}/memory/memory.limit_in_bytes": 900})
    assert (machine.usable_cores(), machine.free_bytes()) == (4, 900)


def test_the_limits_of_a_slurm_job_are_seen(container, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "6")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert machine.usable_cores() == 6 and machine.free_bytes() > GB // 2
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1")
    assert machine.free_bytes() == 0


@pytest.mark.parametrize(
    ("seen", "tasks", "local", "own"),
    [
        ("0,1,2,3", "1(x2)", 0, [0, 1, 2, 3]),
        ("0,1,2,3", "4,2", 1, [1, 3]),
        ("0,1,2,3", "8(x2)", 6, [2]),
        ("2,3", "2(x2)", 1, [0, 1]),
    ],
)
def test_a_slurm_process_gets_its_share_of_the_gpus(monkeypatch, seen, tasks, local, own):
    slurm = {"STEP_TASKS_PER_NODE": tasks, "LOCALID": local, "NODEID": 1, "GPUS_ON_NODE": 4}
    for name, value in slurm.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", seen)
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    asked = {}
    monkeypatch.setattr("jax.config.update", asked.__setitem__)
    own_share(1, Path(), None, None, None)
    assert asked["jax_cuda_visible_devices"] == ",".join(map(str, own))


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "warned"), [(0o777, True), (0o755, False)])
def test_a_cache_that_others_can_write_is_named(tmp_path, mode, warned):
    tmp_path.chmod(mode)
    command = sys.executable, "-c", "import hrtf_jax; hrtf_jax.configure_jax()"
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert (f"{tmp_path}: others can write" in done.stderr) == warned


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_is_named_once():
    """Not even root can write to /proc."""
    code = PROGRAM + 'Program(lambda x: x + 1, "more")(np.ones(1, np.float32))'
    cache = {
        "JAX_COMPILATION_CACHE_DIR": "/proc",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    options = {"env": os.environ | cache, "capture_output": True, "text": True, "check": True}
    (line,) = subprocess.run([sys.executable, "-c", code], **options).stderr.splitlines()
    assert line.startswith("warning: /proc: this cache cannot be written")


@pytest.mark.parametrize(("cores", "free_gb", "together"), [(6, 1_000, 6), (6, 20, 2), (6, 1, 1)])
def test_readers_follow_the_cores_and_the_memory(prior, monkeypatch, cores, free_gb, together):
    monkeypatch.setattr(batching, "usable_cores", lambda: cores)
    monkeypatch.setattr(batching, "free_bytes", lambda: free_gb * GB)
    meeting, inside, most = threading.Barrier(together, timeout=60), set(), []

    def read():
        inside.add(threading.get_ident())
        meeting.wait()
        time.sleep(0.02)
        most.append(len(inside))
        inside.remove(threading.get_ident())
        raise hrtf_jax.InputError("was read")

    outcomes = batching.estimate_stream(
        [Reader(read, lambda: 600)] * 12, chosen_models(prior), Settings()
    )
    assert [one.message for _, one in outcomes] == ["was read"] * 12 and max(most) == together
