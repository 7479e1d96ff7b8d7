"""What can be known of GPUs and TPUs without one: the programs lower, and keep their precision."""

import gc
import re

import jax
import numpy as np
import pytest
from helpers import FIXTURES, arrays, cli, densely, sweep_of, unoptimised
from jax.sharding import Mesh

import hrtf_jax
from benchmarks.rounding import rounded_products
from hrtf_jax import Settings, estimate_batch, fit_signals
from hrtf_jax.cli import compare_devices
from hrtf_jax.dsp.precision import full_float32
from hrtf_jax.estimation.preparation.arrival import strongest_lag
from hrtf_jax.execution.devices import BatchPlan, batched
from hrtf_jax.execution.method_names import METHOD_NAMES
from hrtf_jax.execution.solving import Solver
from hrtf_jax.io.sofa import write_sofa
from hrtf_jax.prior import training
from hrtf_jax.prior.denoiser import sample_prior
from hrtf_jax.programs import Program

LARGEST_CONSTANT = 1 << 20  # Bytes.


def assert_suits_accelerators(function, *arguments):
    """It lowers for both, with no call to the host, every product pinned and no large table."""
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), arguments)
    leaves, structure = jax.tree.flatten(shapes)
    flat = jax.jit(lambda *flat: jax.tree.leaves(function(*jax.tree.unflatten(structure, flat))))
    text = jax.export.export(flat, platforms=["cuda", "tpu"])(*leaves).mlir_module()
    assert not re.search(r"[x<]f64\b|@\w*callback|lapack", text)
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)
    assert all("HIGHEST" in line for line in products)
    assert max(map(len, re.findall(r'dense<"0x(\w+)">', text)), default=0) / 2 < LARGEST_CONSTANT
    return len(products)


@pytest.mark.parametrize("method", sweep_of(METHOD_NAMES, 0))
def test_from_signals_to_fits_on_all_devices_lowers_for_cuda_and_tpu(method, prior):
    def step(prior, signals):
        return fit_signals(prior, jax.random.key(0), *signals, getattr(Settings(), method))

    mesh = Mesh(np.array(jax.devices()), ("tasks",))
    signals = tuple(np.ones((4, *shape), np.float32) for shape in ((2, 50_000), (44_100,), (3,)))
    inputs = BatchPlan(mesh, 4).placed(prior), np.ones(4, bool), signals
    assert assert_suits_accelerators(batched(step, mesh), *inputs)


@pytest.mark.slow
def test_every_program_that_a_command_runs_lowers_for_cuda_and_tpu(
    simulated, tmp_path, monkeypatch, without_pages
):
    """The tasks are chosen to reach every program, and the last check shows that they do."""
    seen, call = {}, Program.__call__

    def spy(program, *arguments):
        seen.setdefault(program, arguments)
        return call(program, *arguments)

    def traced_only(solver, *inputs):
        """These methods take long to compile, and nothing follows from their result."""
        with monkeypatch.context() as patch:
            patch.setattr(Program, "__call__", lambda one, *given: seen.setdefault(one, given)[2])
            return fit(solver, *inputs)

    monkeypatch.setattr(Program, "__call__", spy)
    assert cli("demo", "--out", tmp_path) == 0
    assert cli("draw", "--count", 1, "--out", tmp_path / "drawn") == 0
    recording, source, rate, direction = arrays(simulated[0])
    inverted = recording * [[1], [-1]], source, rate, direction
    estimate_batch([inverted, (simulated[0].truth.hrirs[0], None, rate, direction)])
    strongest_lag(np.tile(recording, 30), np.tile(source, 30))
    fit = Solver.fit
    monkeypatch.setattr(Solver, "fit", traced_only)
    for method in METHOD_NAMES[1:]:
        estimate_batch([arrays(simulated[0])], method=method)
    with full_float32():
        for program, arguments in seen.items():
            assert_suits_accelerators(program._function, *arguments)

    def kinds(some):
        return {re.sub(r"\(.*\)| on \d+", "", one._identity) for one in some if one._identity}

    assert kinds(one for one in gc.get_objects() if isinstance(one, Program)) == kinds(seen)
    assert {"cleared_block", "rough_path", "draw_head", "Deconvolution"} < {
        word for kind in kinds(seen) for word in re.findall(r"\w+", kind)
    }


@pytest.mark.slow
@pytest.mark.parametrize("whole_heads", [False, True])
def test_training_lowers_for_cuda_and_tpu(whole_heads, listener, tmp_path, monkeypatch):
    def lowered(step, state, prior, examples, settings, mesh, loss):
        assert assert_suits_accelerators(
            lambda *given: (
                step(*given, settings, mesh, loss),
                training._validate(*given[1:], settings, loss),
            ),
            state,
            prior,
            examples,
        )
        raise KeyError("lowered")

    step = training._step
    monkeypatch.setattr(training, "_step", lambda *given: lowered(step, *given))
    for number in range(4):
        write_sofa(tmp_path / "data" / f"{number}.sofa", densely(listener), "A head")
    config = FIXTURES / ("tiny-heads.yaml" if whole_heads else "tiny-training.yaml")
    flags = "--data", tmp_path / "data", "--config", config, *["--whole-heads"] * whole_heads
    with pytest.raises(KeyError, match="lowered"), unoptimised():
        cli("train", *flags, "--out", tmp_path / "run")


@pytest.mark.slow
def test_the_public_pure_functions_pin_their_products(prior, simulated):
    key, direction, features = jax.random.key(0), np.eye(3, dtype="f")[0], np.ones((2, 256), "f")
    heads = hrtf_jax.load_population().score_prior
    belief, sigma = hrtf_jax.HeadBelief(heads.mean, heads.mean), np.float32(1)
    settings = hrtf_jax.SamplerSettings()

    def sampled(prior, matrix):
        problem = hrtf_jax.Problem(
            lambda noisy, sigma: hrtf_jax.denoise(prior, noisy, sigma, direction),
            lambda clean, psi, _: ((clean @ matrix - psi) ** 2).sum(),
        )
        return hrtf_jax.run_sampler(key, (2, 256), features, problem, settings)

    for function, *arguments in (
        (hrtf_jax.score, prior, features, sigma, direction),
        (sample_prior, prior, key, direction),
        (hrtf_jax.denoise_head, heads, belief, heads.mean, sigma),
        (hrtf_jax.draw_head, heads, key, belief),
        (sampled, prior, np.eye(256, dtype="f")),
    ):
        assert assert_suits_accelerators(function, *arguments)


def test_a_pinned_product_is_not_rounded_as_an_accelerator_would():
    values = np.random.default_rng(0).standard_normal((64, 64), np.float32)

    def error(square):
        return np.abs(square(values) - values.astype(float) @ values).max()

    with rounded_products("bfloat16"):
        assert error(jax.jit(lambda one: one @ one)) > 0.03
        assert error(Program(lambda one: one @ one, None)) < 1e-4


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({}, 0),
        ({"level_db": np.full((2, 128), 0.2)}, 1),
        ({"level_db": np.full((2, 128), np.nan)}, 1),
        ({"level_db": None}, 1),
        ({"codes": ["poor_fit"]}, 1),
    ],
)
def test_devices_that_disagree_are_named(change, status, monkeypatch, capsys):
    answer = compare_devices.Answer(np.zeros((2, 128)), [])
    monkeypatch.setattr(compare_devices, "_tasks", lambda _: ())
    for name, last in ("measured", answer._replace(**change)), ("_on_cpu", answer):
        timed = {
            "Turns": compare_devices.Timed([answer], 1),
            "Takes": compare_devices.Timed([answer, last], 1),
        }
        monkeypatch.setattr(compare_devices, name, timed.copy)
    assert cli("compare-devices") == status
    assert ("or failed: Takes. Set JAX_PLATFORMS=cpu" in capsys.readouterr().err) == status


@pytest.mark.slow
@pytest.mark.long
def test_the_cpu_agrees_with_itself(capsys):
    assert cli("compare-devices", "--count", 2) == 0
    said = capsys.readouterr()
    assert said.out.count("The same") == 4 and "finds no accelerator" in said.err
