"""`infer` on a cluster: under a real, private Slurm, and on a file system that cannot lock."""

import errno
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
from helpers import ROOT, cli, rows, start

from hrtf_jax.execution.hosts import own_share
from hrtf_jax.execution.naming import named_in
from hrtf_jax.io.tasks import TaskFiles

EXAMPLE = ROOT / "examples" / "infer.sbatch"
QUICK = "--method", "deconvolution"
CONFIG = """ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser=root
AuthType=auth/none
CredType=cred/none
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={home}
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
KillWait=1
NodeName=localhost NodeAddr=127.0.0.1 CPUs=6 RealMemory=64000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def until(true, seconds=180):
    deadline = time.monotonic() + seconds
    while not true():
        assert time.monotonic() < deadline
        time.sleep(0.2)


@pytest.fixture(scope="module")
def slurm():
    """Runs a command of Slurm's in a folder, and returns what it printed."""
    if not (shutil.which("slurmctld") and shutil.which("slurmd") and os.geteuid() == 0):
        pytest.skip("needs slurmctld, slurmd and slurm-client, and to be root")
    with ExitStack() as stack:
        home = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        with (
            socket.create_server(("127.0.0.1", 0)) as one,
            socket.create_server(("127.0.0.1", 0)) as other,
        ):
            ports = one.getsockname()[1], other.getsockname()[1]
        Path(home, "slurm.conf").write_text(CONFIG.format(home=home, ports=ports))
        environment = {name: value for name, value in os.environ.items() if "SLURM" not in name}
        environment["SLURM_CONF"] = f"{home}/slurm.conf"
        environment["PATH"] = f"{Path(sys.executable).parent}:{environment['PATH']}"

        def run(*command, cwd=None):
            options = {"env": environment, "cwd": cwd, "text": True, "timeout": 240}
            return subprocess.check_output([*map(str, command)], **options).strip()

        for daemon in (["slurmctld", "-D"], ["slurmd", "-D", "-N", "localhost"]):
            process = stack.enter_context(subprocess.Popen(daemon, env=environment))
            stack.callback(process.terminate)
        stack.callback(run, "scancel", "--user=root")
        until(lambda: run("sinfo", "--noheader", "--format=%T") == "idle", 60)
        yield run


def statuses(out):
    return [row["status"] for row in rows(out / "results.csv").values()]


@pytest.mark.slow
def test_srun_shares_the_tasks(slurm, tasks, tmp_path):
    command = "hrtf-jax", "infer", "--distributed", "--tasks", tasks, "--out", tmp_path / "out"
    said = slurm("srun", "--ntasks=2", "--label", *command, *QUICK)
    assert "0: Estimated 2 tasks.\n" in said and "1: Estimated 1 task.\n" in said
    assert statuses(tmp_path / "out") == ["ok"] * 3


@pytest.mark.slow
def test_the_example_finishes_though_an_element_is_killed_and_requeued(slurm, tasks, tmp_path):
    # Whichever element owns c hangs on its description, a pipe that nobody writes to.
    out, description = tmp_path / "my results", tasks / "c" / "task.json"
    direction = description.read_text()
    description.unlink()
    os.mkfifo(description)
    job = slurm("sbatch", "--parsable", "--array=2,5,6", EXAMPLE, tasks, out, *QUICK, cwd=tmp_path)

    def left():
        return slurm("squeue", "--noheader", "--array", "--format=%i", f"--jobs={job}").split()

    until(lambda: len(left()) == 1)
    assert statuses(out) == ["ok", "ok", "missing"]
    (element,) = left()
    slurm("scontrol", "requeue", element)
    until(lambda: slurm("squeue", "--noheader", "--format=%T", f"--jobs={element}") == "PENDING")
    description.unlink()
    description.write_text(direction)
    time.sleep(3)  # Slurm refuses to start a job in the second in which it was killed.
    slurm("scontrol", "update", f"JobId={element}", "StartTime=now")
    until(lambda: not left())
    assert statuses(out) == ["ok"] * 3
    logs = [path.read_text() for path in tmp_path.glob("hrtf-jax_*.log")]
    assert [log.count("Estimated 1 task.\n") for log in logs] == [1, 1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("indices", ["0-2", "5-11:3", "1-4%2", "0,7-8,30", "9"])
def test_any_indices_share_out_each_task_once(slurm, tmp_path, monkeypatch, indices):
    """Slurm gives each element's variables, and the elements start in the wrong order, twice."""
    wrapped = "--wrap=env | grep ^SLURM_", "--output=%a.env"
    slurm("sbatch", f"--array={indices}", *wrapped, cwd=tmp_path)
    until(lambda: not slurm("squeue", "--noheader"))
    shares = []
    for path in 2 * sorted(tmp_path.glob("*.env"), reverse=True):
        for line in path.read_text().splitlines():
            monkeypatch.setenv(*line.split("=", 1))
        shares.append([*own_share(10, tmp_path / "out", None, None, None)])
    first, again = shares[: len(shares) // 2], shares[len(shares) // 2 :]
    assert first == again and sorted(task for share in first for task in share) == [*range(10)]
    assert max(map(len, first)) - min(map(len, first)) <= 1


@pytest.mark.slow
def test_an_array_that_is_submitted_from_inside_a_step_takes_every_task(slurm, tmp_path):
    code = "from hrtf_jax.execution.hosts import *; print(*own_share(8, Path(), *[None] * 3))"
    (tmp_path / "job.sh").write_text(f'#!/bin/sh\npython -c "{code}"\n')
    submit = "[ $SLURM_PROCID != 0 ] || sbatch --array=0-1 --output=%a.out job.sh"
    slurm("srun", "--ntasks=4", "sh", "-c", submit, cwd=tmp_path)
    until(lambda: not slurm("squeue", "--noheader"))
    assert [(tmp_path / f"{n}.out").read_text() for n in "01"] == ["0 2 4 6\n", "1 3 5 7\n"]


@pytest.mark.parametrize(("own_layout", "share"), [("1", range(8)), ("2(x2)", range(0, 8, 4))])
def test_a_step_is_told_by_its_layout_where_slurms_daemon_is_hidden(
    tmp_path, monkeypatch, own_layout, share
):
    step = {"STEP_NODELIST": "n[1-2]", "STEP_NUM_TASKS": "4", "STEP_TASKS_PER_NODE": "2(x2)"}
    for name, value in (step | {"JOB_ID": "7", "TASKS_PER_NODE": own_layout}).items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert own_share(8, tmp_path, None, None, None) == share


# The C library's locks fail for all files below one folder, whoever asks for them.
NO_LOCKS = """#define _GNU_SOURCE
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>
static int refused(int file) {
    char link[64], path[4096] = {0};
    sprintf(link, "/proc/self/fd/%%d", file);
    return readlink(link, path, 4095) > 0 && strstr(path, "/lockless/") && (errno = %d);
}
int flock(int file, int how) { return refused(file) ? -1 : syscall(SYS_flock, file, how); }
int fcntl(int file, int command, long more) {
    int locks = command == 6 || command == 7 || command == 37 || command == 38;
    return locks && refused(file) ? -1 : syscall(SYS_fcntl, file, command, more);
}
int fcntl64(int file, int command, long more) { return fcntl(file, command, more); }
"""


def without_locks(folder, number):
    """An environment in which they fail with this error, below any folder called lockless."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs Linux and a C compiler")
    command = "cc", "-shared", "-fPIC", "-xc", "-", "-o", folder / "no_locks.so"
    subprocess.run(command, input=NO_LOCKS % number, text=True, check=True)
    return os.environ | {"LD_PRELOAD": str(folder / "no_locks.so")}


@pytest.mark.slow
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_that_cannot_lock_costs_no_result(tasks, tmp_path, number):
    (out := tmp_path / "lockless").mkdir()
    (out / ".lock").write_text("1\nanother-host\n")  # As a run that died there would leave it.
    environment = without_locks(tmp_path, number)
    del environment["HDF5_USE_FILE_LOCKING"]  # Importing the package here has set it.
    process = start("infer", "--tasks", tasks, "--out", out, *QUICK, env=environment)
    assert process.wait(120) == 0, process.stderr.read()
    assert statuses(out) == ["ok"] * 3


@pytest.mark.slow
def test_a_file_system_that_cannot_lock_costs_no_checkpoint(tmp_path):
    code = """import numpy, pathlib
from hrtf_jax.prior.checkpoints import restore_checkpoint, save_checkpoint
for step in (1, 2):
    save_checkpoint(folder := pathlib.Path("lockless"), step, {"step": numpy.full(1, step)})
print(*restore_checkpoint(folder, {"step": numpy.zeros(1, int)})["step"])"""
    options = {"env": without_locks(tmp_path, errno.ENOLCK), "cwd": tmp_path, "text": True}
    assert subprocess.check_output([sys.executable, "-c", code], **options).strip() == "2"
    assert [path.name for path in (tmp_path / "lockless").iterdir()] == ["2"]


def test_with_no_lock_recordings_of_one_name_still_get_a_folder_each(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    def name(number):
        (path := tmp_path / str(number) / "take.wav").parent.mkdir()
        path.touch()
        return named_in(tmp_path / "out", TaskFiles("", None, path), path).name

    monkeypatch.setattr("fcntl.flock", refuse)
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(name, range(8)))) == 8


def test_an_element_with_no_task_ends_well(tasks, tmp_path, monkeypatch):
    for name, value in {"ID": 7, "MIN": 0, "MAX": 7, "COUNT": 8}.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
    assert cli("infer", "--distributed", "--tasks", tasks, "--out", tmp_path / "out") == 0
    assert statuses(tmp_path / "out") == ["missing"] * 3
