"""The room solver's normal equations, against the matrices written out."""

import numpy as np
from scipy import linalg, signal

from hrtf_jax.estimation.response.room_solver import gram_of
from hrtf_jax.estimation.response.subbands import BAND_TAPS, Correlations


def test_the_gram_product_counts_only_the_rows_that_were_recorded():
    rng, length = np.random.default_rng(0), 3 * BAND_TAPS
    source, taps = (rng.normal(size=(count, 2)) @ [1, 1j] for count in (length, BAND_TAPS))
    recorded = linalg.convolution_matrix(source, BAND_TAPS)[BAND_TAPS:length]
    auto = signal.correlate(source, source)[length - 1 :][:BAND_TAPS]
    edges = np.stack([source[:BAND_TAPS], source[-BAND_TAPS:]])
    one_band = Correlations.blank()._replace(auto=auto[None], edges=edges[:, None])
    expected = recorded.conj().T @ recorded @ taps
    product = gram_of(one_band)(taps[None, None])[0, 0]
    np.testing.assert_allclose(product, expected, atol=1e-5 * np.abs(expected).max())
