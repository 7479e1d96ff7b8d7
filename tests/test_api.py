"""The public names: their documentation, their compatibility, and the fast method's stages."""

import inspect
import re
from dataclasses import replace

import jax
import numpy as np
import pytest
from helpers import arrays, assert_alike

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

RELEASED = """
FREQUENCIES_HZ Audio BrirParameters BrirSettings Direction Estimate Failure HrirSet InputError
Problem SamplerSettings Settings Task brir compressed_cost compressed_stft convolve denoise estimate
estimate_batch load_prior personalize_hrtf read_sofa render sampler_init sampler_step score
source_spectrum write_sofa
"""


def test_every_public_name_exists_and_none_that_was_released_has_gone():
    listed = [name for names in hrtf_jax._MODULES.values() for name in names]
    assert sorted(hrtf_jax.__all__) == sorted(listed)
    assert all(getattr(hrtf_jax, name) is not None for name in listed)
    assert set(RELEASED.split()) <= set(listed)


@pytest.mark.parametrize(
    "name", sorted(set(hrtf_jax.__all__) - {"FREQUENCIES_HZ", "HEAD_DIRECTIONS", "InputError"})
)
def test_a_docstring_explains_each_argument_and_no_other(name):
    public = getattr(hrtf_jax, name)
    section = re.search(r"(?:Args|Attributes):\n((?: .*\n?)+)|\Z", inspect.getdoc(public))
    explained = re.findall(r"^ {4}(\w+): \S", section[1] or "", re.MULTILINE)
    attributes = {
        "Failure": ["code", "role"],
        "PersonalHrtf": ["diffuse_field", "uncertainty_db", "posterior"],
        "Population": ["score_prior"],
    }.get(name, [])
    assert explained == [*inspect.signature(public).parameters, *attributes]
    if inspect.isfunction(public) and inspect.signature(public).return_annotation is not None:
        assert "Returns:" in public.__doc__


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
    return jax.device_get(jax.jit(jax.vmap(stages, (None, 0, 0)))(prior, *stacked))


def test_the_stages_give_what_estimate_does(staged, simulated):
    fits, *_ = staged
    for number, result in enumerate(estimate_batch(map(arrays, simulated[:2]))):
        assert_alike(result.hrtf, fits.hrtf[number])
        assert np.diff(fits.onset[number]) / 0.0441 == pytest.approx(result.itd_us, abs=1)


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
