import gc
import os
import tempfile
from contextlib import redirect_stdout
from importlib.metadata import version
from pathlib import Path

# Before JAX starts, and inherited by subprocesses. Workers share one compilation cache.
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_NUM_CPU_DEVICES"] = "2"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Each core has a worker already.
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="hrtf-jax-tests-")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _cache.name
if "XLA_FLAGS" not in os.environ:  # These shorten compiling.
    os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=1"
    if version("jaxlib").startswith("0.10."):  # That of JAX 0.12 aborts on this flag.
        os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"

import jax
import numpy as np
import pytest
from helpers import FIXTURES, ROOT, cli

from hrtf_jax import HrirSet, configure_jax, load_prior
from hrtf_jax.execution import batching, dispatch
from hrtf_jax.execution.devices import plan_batch
from hrtf_jax.execution.solving import Solver
from hrtf_jax.programs import expect_work
from hrtf_jax.simulation.synthetic import synthetic_voice
from hrtf_jax.simulation.tasks import Conditions, simulate_task, write_task

# One worker compiles the estimators that later files share, while the other needs none of them.
# The longest files follow, so that the two workers end together.
FIRST = "estimation/test_methods", "prior/", "io/", "report/", "listening/", "simulation/"
FIRST += "capture/", "test_docs", "test_stored", "turns/", "checks/", "cli/"


def pytest_collection_modifyitems(items):
    def place(item):
        return next((n for n, start in enumerate(FIRST) if f"tests/{start}" in item.nodeid), 99)

    items.sort(key=place)


@pytest.fixture(scope="session", autouse=True)
def as_the_commands_run():
    configure_jax()
    expect_work([np.inf])  # Or each program would compile twice, at first unoptimised.
    gc.set_threshold(50_000)  # Tracing makes many objects that last.


@pytest.fixture(scope="session", autouse=True)
def shared_programs():
    """A lone task would get a program of its own, for one device. Here it joins that of a pair."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            dispatch,
            "plan_batch",
            lambda size, tasks, batch: plan_batch(size, max(tasks, 2), batch),
        )
        yield


@pytest.fixture
def without_pages(monkeypatch):
    """`personalize` leaves out its pages and the players' files, which take most of its time."""
    for name in ("write_listener_page", "write_listening_page", "write_players"):
        monkeypatch.setattr(f"hrtf_jax.cli.personalize.{name}", lambda *_: None)


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("HRTF_JAX_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("needs measured data: set HRTF_JAX_DATA (see docs/architecture.md)")
    return folder.resolve()


@pytest.fixture(scope="session")
def prior():
    return load_prior()


@pytest.fixture(scope="session")
def listener():
    """A draw from a prior, which is stored so that new weights change no test's task."""
    with np.load(FIXTURES / "listener.npz") as stored:
        return HrirSet(stored["hrirs"], stored["directions"], 44_100)


@pytest.fixture(scope="session")
def simulated(listener):
    """Three short synthetic tasks."""
    rngs = [np.random.default_rng(seed) for seed in (1, 2, 3)]
    conditions = Conditions(snr_db=40)
    return [simulate_task(rng, listener, synthetic_voice(rng, 1.5), conditions) for rng in rngs]


@pytest.fixture
def tasks(tmp_path, simulated):
    """Those tasks on disk, named a, b and c."""
    for name, task in zip("abc", simulated, strict=True):
        write_task(tmp_path / "tasks" / name, task)
    return tmp_path / "tasks"


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's folder. What it printed is in said.txt, beside that."""
    home = tmp_path_factory.mktemp("home")
    with (home / "said.txt").open("w", encoding="utf-8") as said, redirect_stdout(said):
        assert cli("demo", "--out", home / "demo") == 0
    return home / "demo"


@pytest.fixture
def training_steps(monkeypatch):
    """The number of each step that training takes in this process, from 0."""
    from hrtf_jax.prior import training  # Orbax is slow to import.

    taken, step = [], training._step

    def spy(state, *rest):
        taken.append(int(state.step))
        return step(state, *rest)

    monkeypatch.setattr(training, "_step", spy)
    return taken


@pytest.fixture
def solver_inputs(monkeypatch):
    """All that each task hands to its device, as bytes, one task at a time.

    These repeat exactly. Results do not: XLA's rounding can differ between runs.
    """
    seen, fit, as_they_end = [], Solver.fit, batching._as_they_end

    def spy(solver, *inputs):
        seen.append(b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(inputs)))
        return fit(solver, *inputs)

    monkeypatch.setattr(Solver, "fit", spy)
    monkeypatch.setattr(
        batching, "_as_they_end", lambda work, tasks, _: as_they_end(work, tasks, 1)
    )
    return seen
