"""Hosts that the user starts and joins by a coordinator."""

import os
import socket

import numpy as np
import pytest
from helpers import cli, rows, start

from hrtf_jax import read_sofa


@pytest.mark.long
@pytest.mark.slow
def test_two_hosts_share_the_tasks_and_a_rerun_completes_a_dead_ones(tasks, tmp_path):
    def hosts(out):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        shared = (
            "--tasks",
            tasks,
            "--out",
            out,
            "--method",
            "deconvolution",
            "--coordinator",
            address,
        )
        environment = {
            name: value for name, value in os.environ.items() if "proxy" not in name.lower()
        }
        environment["JAX_NUM_CPU_DEVICES"] = "1"
        own_caches = {}, {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")}
        return [
            start(
                "infer", *shared, "--num-processes", 2, "--process-id", n, env=environment | cache
            )
            for n, cache in enumerate(own_caches)
        ]

    assert (
        cli("infer", "--tasks", tasks, "--out", tmp_path / "one", "--method", "deconvolution") == 0
    )
    out = tmp_path / "two"
    for host in hosts(out):
        assert host.wait(240) == 0, host.stderr.read()
    assert {
        name: row["status"] for name, row in rows(out / "results.csv").items()
    } == dict.fromkeys("abc", "ok")
    assert any((tmp_path / "cache").glob("*-cache"))
    for name in "abc":
        alone, shared = (
            read_sofa(folder / name / "hrtf.sofa").hrirs for folder in (tmp_path / "one", out)
        )
        np.testing.assert_allclose(shared, alone, atol=1e-3)

    # The coordinator owns a and c. It hangs on their descriptions, pipes that nobody writes to.
    out, descriptions = tmp_path / "killed", [tasks / name / "task.json" for name in "ac"]
    for description in descriptions:
        description.rename(tmp_path / description.parent.name)
        os.mkfifo(description)
    coordinator, survivor = hosts(out)
    assert survivor.wait(240) == 0 and coordinator.poll() is None
    coordinator.kill()
    coordinator.wait()
    statuses = [row["status"] for row in rows(out / "results.csv").values()]
    assert statuses == ["missing", "ok", "missing"]
    finished = (out / "b" / "result.json").stat().st_mtime_ns
    for description in descriptions:
        (tmp_path / description.parent.name).replace(description)
    assert cli("infer", "--tasks", tasks, "--out", out, "--method", "deconvolution") == 0
    assert finished == (out / "b" / "result.json").stat().st_mtime_ns
    assert [row["status"] for row in rows(out / "results.csv").values()] == ["ok"] * 3


@pytest.mark.parametrize("address", ["localhost", "localhost:", "localhost:99999"])
def test_a_coordinator_needs_a_port(tasks, address, capsys):
    assert cli("infer", "--tasks", tasks, "--coordinator", address) == 2
    assert "HOST:PORT" in capsys.readouterr().err
