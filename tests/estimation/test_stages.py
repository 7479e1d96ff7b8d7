"""The fast method's stages, as a caller runs them."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from helpers import arrays, assert_alike, unoptimised

import hrtf_jax
from hrtf_jax import (
    FastSettings,
    InputError,
    Turn,
    early_response,
    estimate_batch,
    fit_early,
    hrtf_likelihood,
    infer_hrtf,
    summarise_task,
)
from hrtf_jax.prior.features import Normalisation


@pytest.fixture(scope="module")
def staged(simulated, prior):
    """Two tasks through the stages at once, as a caller would run them."""

    def stages(prior, context, summary):
        settings = FastSettings()
        fitted = fit_early(prior, context, early_response(summary, settings), settings)
        fit = infer_hrtf(prior, jax.random.key(0), context, fitted, settings)
        return fit, hrtf_likelihood(prior, fitted), fitted

    inputs = [summarise_task(arrays(task))[:2] for task in simulated[:2]]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *inputs)
    with unoptimised():
        return jax.device_get(jax.jit(jax.vmap(stages, (None, 0, 0)))(prior, *stacked))


@pytest.mark.slow
def test_the_stages_give_what_estimate_does(staged, simulated):
    fits, *_ = staged
    for number, result in enumerate(estimate_batch(map(arrays, simulated[:2]))):
        assert_alike(result.hrtf, fits.hrtf[number])
        assert np.diff(fits.onset[number]) / 0.0441 == pytest.approx(result.itd_us, abs=1)


@pytest.mark.slow
def test_the_likelihood_alone_finds_the_hrtf_in_its_own_units(staged, simulated):
    """Under a prior that knows no head, only that a response is short."""
    time = (np.arange(256) + 12) % 256 - 12
    spectra = np.fft.rfft(np.diag(np.exp(-np.abs(time) / 12)), axis=0)[:128]
    root = np.vstack([spectra.real, spectra.imag])
    for precision, information, task in zip(*staged[1], simulated, strict=False):
        white = np.linalg.solve(
            np.eye(256) + root.T @ precision @ root, root.T @ information[..., None]
        )
        found, truth = (
            hrtf_jax.align(hrir).hrtf[:, 2:100]
            for hrir in (hrtf_jax.to_hrir((spectra @ white)[..., 0], 0), task.truth.hrirs[0])
        )
        assert np.linalg.norm(found - truth) < 0.3 * np.linalg.norm(truth)


@pytest.mark.slow
def test_the_likelihood_allows_for_features_with_an_offset(staged, prior):
    """The paper's have one, and the shipped prior's do not."""
    fitted = jax.tree.map(lambda leaf: leaf[0], staged[2])
    offset, scale = prior.normalisations
    shifted = replace(prior, normalisations=Normalisation(offset + 0.5 * scale, scale))
    moved = 0.5 * np.asarray(scale[fitted.laboratory], float)
    (precision, plain), (same, information) = (
        jax.device_get(jax.jit(hrtf_likelihood)(one, fitted)) for one in (prior, shifted)
    )
    np.testing.assert_array_equal(same, precision)
    # The same features now stand for an HRTF that is `moved` further, and so does the peak.
    expected = precision @ moved
    assert np.linalg.norm(information - plain - expected) < 1e-3 * np.linalg.norm(expected)


def test_summarising_reports_what_it_mends_and_refuses_what_it_cannot(simulated):
    recording, source, rate, direction = arrays(simulated[0])
    *_, findings = summarise_task((recording * [[1], [-1]], source, rate, direction))
    assert [one.code for one in findings] == ["inverted_microphone"]
    with pytest.raises(InputError, match="mono"):
        summarise_task((recording[0], source, rate, direction))
    with pytest.raises(InputError, match="estimate_turn"):
        summarise_task((recording, source, rate, Turn()))
