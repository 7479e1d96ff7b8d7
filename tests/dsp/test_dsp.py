"""Transforms, alignment and directions, against scipy and closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

from hrtf_jax import read_sofa
from hrtf_jax.dsp.alignment import align, minimum_phase, to_hrir
from hrtf_jax.dsp.conventions import LEAD_IN
from hrtf_jax.dsp.directions import even_sphere, to_degrees, to_vectors
from hrtf_jax.dsp.filtering import convolve
from hrtf_jax.dsp.harmonics import harmonics
from hrtf_jax.dsp.phasor import cos_sin
from hrtf_jax.dsp.resampling import resample_response
from hrtf_jax.dsp.stft import StftSettings, istft, stft
from hrtf_jax.evaluation.metrics import score_hrtf


@pytest.mark.parametrize("fft_size", [1024, 2048])
def test_stft_agrees_with_scipy(fft_size):
    x = np.random.default_rng(0).standard_normal((2, 5000)).astype(np.float32)
    reference = signal.ShortTimeFFT(
        signal.get_window("hann", 1024), 256, 1, mfft=fft_size, phase_shift=None
    )
    ours = np.asarray(stft(x, StftSettings(fft_size=fft_size)))
    np.testing.assert_allclose(ours, reference.stft(x, 0, ours.shape[1]).swapaxes(1, 2), atol=2e-4)


def test_istft_inverts_stft():
    x = np.random.default_rng(0).standard_normal((2, 5120)).astype(np.float32)
    restored = istft(stft(x, StftSettings()), StftSettings())
    np.testing.assert_allclose(restored[:, 512:-512], x[:, 512:-512], atol=1e-5)


def test_cos_sin_agrees_with_numpy():
    phase = np.linspace(-20, 20, 4001, dtype=np.float32)
    np.testing.assert_allclose(
        cos_sin(jnp.asarray(phase)), [np.cos(phase), np.sin(phase)], atol=4e-6
    )


def test_minimum_phase_reflects_a_zero_into_the_unit_circle():
    spectrum = minimum_phase(np.abs(np.fft.rfft([0.5, 1.0], 256)))
    np.testing.assert_allclose(spectrum, np.fft.rfft([1.0, 0.5], 256), atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_alignment_finds_fractional_delays_and_round_trips(seed):
    rng = np.random.default_rng(seed)
    # All zeros lie inside the unit circle, so this is its own minimum-phase version.
    taps = np.convolve([1, 0.97], np.poly(rng.uniform(-0.7, 0.7, 4)))
    hrtf, itd = np.tile(np.fft.rfft(taps, 256)[:128], (2, 1)), rng.uniform(-30, 30)
    aligned = align(to_hrir(hrtf, itd))
    assert aligned.itd == pytest.approx(itd, abs=0.15)
    assert aligned.onset.min() == pytest.approx(LEAD_IN, abs=0.15)
    np.testing.assert_allclose(np.abs(aligned.hrtf), np.abs(hrtf), atol=1e-9)


def test_two_measurements_of_a_dummy_head_align_alike(data):
    first, second = (read_sofa(data / "hutubs" / f"pp{n}_HRIRs_measured.sofa") for n in (22, 88))
    other = read_sofa(data / "hutubs" / "pp4_HRIRs_measured.sofa")
    same, different = (
        score_hrtf(align(x.hrirs), align(first.hrirs)).lre_db for x in (second, other)
    )
    assert same < different - 2


def test_directions_follow_sofa_and_round_trip():
    np.testing.assert_allclose(to_vectors([(0, 0), (90, 0), (0, 90)]), np.eye(3), atol=1e-12)
    points = even_sphere(50)
    np.testing.assert_allclose(to_vectors(to_degrees(points)), points, atol=1e-7)


def test_harmonics_are_orthonormal():
    basis = harmonics(even_sphere(4000), 4)
    np.testing.assert_allclose(4 * np.pi * basis.T @ basis / 4000, np.eye(25), atol=2e-3)


def test_a_resampled_response_keeps_its_gain():
    response = signal.unit_impulse(600, 300)
    gain = signal.freqz(resample_response(response, 96_000, 44_100), worN=[1_000], fs=44_100)[1]
    assert abs(gain[0]) == pytest.approx(1, abs=1e-3)


def test_convolution_in_blocks_agrees_with_scipy():
    rng = np.random.default_rng(0)
    long, short = rng.standard_normal(200_000), rng.standard_normal((2, 99))
    np.testing.assert_allclose(
        convolve(long, short), signal.oaconvolve(long[None], short), atol=1e-9
    )
    for length in (1, 98, 32_670, 32_671, 65_341):  # About the edges of blocks.
        expected = signal.fftconvolve(long[None, :length], short)
        np.testing.assert_allclose(convolve(long[:length], short), expected, atol=1e-9)
        np.testing.assert_allclose(convolve(short, long[:length]), expected, atol=1e-9)
