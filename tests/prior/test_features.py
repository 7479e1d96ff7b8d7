"""From HRTFs to the prior's features, and back."""

import jax.numpy as jnp
import numpy as np
import pytest

from hrtf_jax.prior.features import fit_normalisation, warp


@pytest.mark.parametrize("per_bin", [True, False])
def test_features_round_trip_with_unit_variance(per_bin):
    hrtfs = np.random.default_rng(0).normal(0, 3, (200, 2, 128, 2)) @ [1, 2j]
    normalisation = fit_normalisation(hrtfs, per_bin)
    features = normalisation.to_features(hrtfs)
    assert float(features.std()) == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(normalisation.to_hrtf(features), hrtfs, atol=1e-5)


def test_a_larger_head_has_a_lower_notch():
    hrtf = np.fft.rfft([1, 0, 0, 0, 0.9], 256)[:128]  # A notch at bin 32.
    assert np.abs(warp(jnp.asarray(hrtf), 32 / 30 - 1)[:60]).argmin() == 30
