"""The paper's four parts as arguments, its trace, and a method of the user's own."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import arrays, codes, scores, unoptimised
from jax.tree_util import Partial
from scipy import signal

import hrtf_jax
from hrtf_jax import AlignedTake, Fit, InputError, Paper, PaperSettings, Problem, SamplerSettings
from hrtf_jax.paper.method import _direct_sound

KEY, ONSETS = jax.random.key(0), np.array([0.0, 7.25])
BRIEF = PaperSettings(SamplerSettings(6, adam_iterations=40, guidance=0), roll_off=False)


@dataclass  # And so without a hash.
class Anechoic:
    least_gain: float = 0.0

    def init(self, key, take):
        return {"onset": take.arrival + take.onset + 0.3, "gain": jnp.ones(2)}

    def apply(self, psi, hrtf):
        return psi["gain"][:, None] * hrtf_jax.delayed_hrir(hrtf, psi["onset"])

    def project(self, psi):
        return psi | {"gain": jnp.maximum(psi["gain"], self.least_gain)}


def certain(features, noisy, sigma, direction):
    return features + 0 * noisy


def squared(prediction, recording):
    return jnp.sum((prediction - recording) ** 2) / jnp.sum(recording**2)


@pytest.fixture(scope="module")
def known(prior, listener):
    """A take of a known HRTF at a gain of 0.8, by SciPy, and a denoiser that is certain of it."""
    hrtf = hrtf_jax.align(listener.hrirs[0]).hrtf * (hrtf_jax.FREQUENCIES_HZ < 16_000)
    response = 0.8 * np.asarray(hrtf_jax.delayed_hrir(hrtf, 100 + ONSETS))
    source = np.random.default_rng(0).standard_normal(4_000)
    recording = signal.fftconvolve(source[None], response)[:, :4_000]
    fields = recording, source, source > -9, response, 100, ONSETS, [1.0, 0, 0], 0, np.ones(128)
    denoiser = Partial(certain, prior.normalisation.to_features(hrtf))
    return AlignedTake(*map(jnp.asarray, fields)), denoiser, hrtf


@unoptimised()
def test_own_parts_find_a_known_room_under_jit_and_vmap(prior, known):
    take, denoiser, hrtf = known
    parts = {"brir": Anechoic(), "cost": squared, "optimiser": optax.sgd(0.05), "trace": True}
    both = jax.tree.map(lambda one: jnp.stack([one, 2 * one]), denoiser)
    fits = jax.jit(jax.vmap(lambda method: method(prior, KEY, take)))(
        Paper(BRIEF, denoiser=both, **parts)
    )
    np.testing.assert_allclose(fits.gain, [0.8, 0.4], rtol=0.01)
    np.testing.assert_allclose(fits.onset, [ONSETS] * 2, atol=0.01)
    np.testing.assert_allclose(fits.hrtf[0], hrtf, atol=0.02)
    assert fits.residual.max() < 1e-3 and fits.reverberation is None and len(fits) == 15
    trace = jax.tree.map(lambda leaf: np.asarray(leaf[0]), fits.trace)
    assert trace.sigma[np.array([0, -1])] == pytest.approx([8, 0.05], rel=1e-4)
    assert trace.cost[-1] == pytest.approx(float(fits.residual[0]), abs=1e-6)
    assert trace.estimate.shape == (6, 2, 128) and trace.psi["gain"].shape == (6, 2)
    names = [axes.get_ylabel() for axes in hrtf_jax.plot_trace(trace).axes]
    assert names == ["Noise level", "Cost", "Left ear (dB)", "gain", "onset"]
    with pytest.raises(InputError, match="first of a batch"):
        hrtf_jax.plot_trace(fits.trace)


@unoptimised()
def test_the_cost_the_optimiser_and_the_bounds_are_those_that_were_given(prior, known):
    take, denoiser, _ = known

    def gain(room, cost=squared, rate=0.05):
        method = Paper(BRIEF, denoiser=denoiser, brir=room, cost=cost, optimiser=optax.sgd(rate))
        return float(jax.jit(lambda: method(prior, KEY, take).gain)())

    assert gain(Anechoic(0.9)) == pytest.approx(0.9, rel=0.01)
    assert gain(Anechoic(), rate=0) == pytest.approx(1, rel=0.01)
    assert gain(Anechoic(), lambda ours, y: squared(ours, y / 2)) == pytest.approx(0.4, rel=0.01)


def test_the_delays_and_the_gain_of_the_papers_room_are_read_from_its_brir():
    settings = PaperSettings(brir=hrtf_jax.BrirSettings(frames=4))
    phases = jax.random.uniform(KEY, (2, 4, 513), maxval=6)
    psi = hrtf_jax.BrirParameters(61.3, -17.6, 0.3, jnp.ones(41), jnp.ones(41), phases)
    delays, gains = jax.jit(_direct_sound, static_argnums=0)(hrtf_jax.SubbandBrir(settings), psi)
    np.testing.assert_allclose(delays, [61.3, 43.7], atol=1e-3)
    np.testing.assert_allclose(gains, 0.3 / settings.initial_gain, rtol=1e-3)


BOWL = Problem(lambda noisy, sigma: noisy / 2, lambda a, psi, sigma: jnp.sum((psi - 3) ** 2))


@pytest.mark.parametrize(
    ("optimiser", "end"),
    [(optax.lbfgs(), 3), (optax.chain(optax.add_decayed_weights(1), optax.sgd(0.1)), 2)],
)
def test_optimisers_that_need_the_parameters_or_a_line_search(optimiser, end):
    _, psi, _ = hrtf_jax.run_sampler(KEY, (2,), jnp.zeros(5), BOWL, BRIEF.sampler, optimiser)
    np.testing.assert_allclose(psi, end, atol=1e-3)


def test_a_trace_changes_no_result_and_nothing_of_it_is_kept_when_it_is_off():
    def run(trace):
        return hrtf_jax.run_sampler(KEY, (2,), jnp.zeros(5), BOWL, BRIEF.sampler, trace=trace)

    (*plain, nothing), (*traced, trace) = run(False), run(True)
    assert nothing is None
    for one, other, steps in zip(plain, traced, (trace.estimate, trace.psi), strict=True):
        np.testing.assert_allclose([one, steps[-1]], [other, other], rtol=1e-5)
    kept = ["f32[6,5]" in str(jax.make_jaxpr(run, static_argnums=0)(on)) for on in (False, True)]
    assert kept == [False, True]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"settings": hrtf_jax.Settings()}, "Give a `PaperSettings`"),
        ({"brir": Anechoic}, "has init, apply, project"),
        ({"optimiser": optax.adam}, "has init, update"),
        ({"denoiser": lambda noisy, *_: noisy[0]}, r"Return \(2, 256\)"),
    ],
)
def test_a_part_that_breaks_its_contract_is_named(prior, known, parts, message):
    with pytest.raises(InputError, match=message):
        jax.eval_shape(lambda: Paper(**parts)(prior, KEY, known[0]))


@pytest.mark.slow
@unoptimised()
def test_a_users_method_is_aligned_levelled_checked_and_never_taken_for_another(simulated):
    gain = 1

    def window(prior, key, take):
        time, start = (np.arange(256) + 24) % 256 - 24, jnp.round(take.onset).astype(int)
        taps = jnp.take_along_axis(take.response, take.arrival + start[:, None] + time[None], 1)
        return Fit(gain * jnp.fft.rfft(taps * (np.abs(time - 24) < 36)[None])[:, :128], start, 1.0)

    task = max(simulated, key=lambda one: abs(one.truth.directions[0, 1]))
    late = -0.01 * np.pad(task.recording, ((0, 0), (3_000, 0)))
    tasks = [
        (one, *arrays(task)[1:]) for one in (task.recording, late, task.recording[::-1], late[0])
    ]
    plain, faint, swapped, mono = hrtf_jax.estimate_batch(tasks, method=window)
    assert max(scores(one.hrir, task.truth).lmd_band_db for one in (plain, faint)) < 3
    assert faint.gain == pytest.approx(-0.01 * plain.gain, rel=0.02)
    assert (codes(plain), mono.code) == ([], "not_two_ears") and "swapped_channels" in codes(
        swapped
    )
    gain = 2  # Not even its name, its address or its code tells it from what it was.
    doubled = hrtf_jax.estimate(*tasks[0], method=window)
    np.testing.assert_allclose(doubled.hrtf, 2 * plain.hrtf, atol=0.01)


def test_a_mistake_in_a_users_method_is_raised_and_not_blamed_on_the_task(simulated):
    with pytest.raises(ZeroDivisionError):
        hrtf_jax.estimate_batch([arrays(simulated[0])], method=lambda *_: 1 / 0)
    with pytest.raises(InputError, match="Give an instance"):
        hrtf_jax.estimate(*arrays(simulated[0]), method=Paper)
