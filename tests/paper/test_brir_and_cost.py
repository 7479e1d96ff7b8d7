"""The paper's BRIR and cost, against scipy and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

from hrtf_jax import (
    BrirParameters,
    BrirSettings,
    brir,
    compressed_cost,
    compressed_stft,
    convolve,
    source_spectrum,
)
from hrtf_jax.paper.brir import envelope

SETTINGS = BrirSettings(frames=12)
LENGTH = 4000
RNG = np.random.default_rng(0)
SOURCE = RNG.standard_normal(LENGTH).astype(np.float32)
PULSE = np.hanning(21)[1:-1] * RNG.uniform(0.9, 1.1, (2, 1))  # Has almost nothing at Nyquist.
HRTF = np.fft.rfft(PULSE, 256)[:, :128].astype(np.complex64)


def parameters(weight=1.0, left_delay=52.0, itd=-9.0):
    phases = np.random.default_rng(1).uniform(-np.pi, np.pi, (2, 12, 513))
    values = left_delay, itd, 0.15, np.full(41, weight), np.linspace(0.1, 0.5, 41), phases
    return BrirParameters(*(jnp.asarray(value, jnp.float32) for value in values))


@jax.jit
def cost(hrtf, psi, source, recording):
    predicted = convolve(source_spectrum(source, SETTINGS.taps), brir(hrtf, psi, SETTINGS), LENGTH)
    return compressed_cost(compressed_stft(recording, SETTINGS.stft), predicted, SETTINGS.stft)


gradients = jax.jit(jax.grad(cost, (0, 1)))


def test_the_direct_part_is_the_hrir_delayed_and_scaled():
    response = np.asarray(brir(HRTF, parameters(weight=0.0, left_delay=52.5), SETTINGS))
    for ear, delay in enumerate((52.5, 43.5)):
        frequencies, measured = signal.freqz(response[ear], worN=np.linspace(0, 0.4, 9))
        expected = (
            0.15 * signal.freqz(PULSE[ear], worN=frequencies)[1] * np.exp(-1j * frequencies * delay)
        )
        np.testing.assert_allclose(measured, expected, atol=1e-3)


def test_the_reverberation_is_scipys_istft_of_the_envelope_after_a_gap():
    psi = parameters()
    frequencies = np.fft.rfftfreq(1024, 1 / 44_100)
    decays = np.interp(frequencies, SETTINGS.band_edges_hz, psi.decays)
    magnitude = np.exp(-np.outer(np.arange(12), decays))
    np.testing.assert_allclose(envelope(psi, SETTINGS), magnitude, rtol=1e-4)
    spectra = np.pad(magnitude * np.exp(1j * np.asarray(psi.phases)), ((0, 0), (1, 4), (0, 0)))
    reference = signal.ShortTimeFFT(signal.get_window("hann", 1024), 256, 1, phase_shift=None)
    expected = reference.istft(spectra.swapaxes(1, 2), k1=SETTINGS.taps)
    response = np.asarray(brir(0 * HRTF, psi, SETTINGS))
    np.testing.assert_allclose(response[:, 100:], expected[:, 100:], atol=1e-5)
    assert [np.flatnonzero(ear)[0] for ear in response] == [52 + SETTINGS.gap, 43 + SETTINGS.gap]
    published = np.asarray(brir(0 * HRTF, psi, BrirSettings(frames=12, fixed_start=130)))
    assert [np.flatnonzero(ear)[0] for ear in published] == [130, 130]


def test_convolution_agrees_with_scipy():
    response = RNG.standard_normal((2, 3000)).astype(np.float32)
    ours = convolve(source_spectrum(SOURCE, 3000), response, LENGTH)
    np.testing.assert_allclose(
        ours, signal.fftconvolve(SOURCE[None], response)[:, :LENGTH], atol=1e-3
    )


def test_the_cost_is_the_papers_and_ignores_padding():
    recording, predicted = RNG.standard_normal((2, 2, LENGTH)).astype(np.float32)
    transform = signal.ShortTimeFFT(signal.get_window("hann", 1024), 256, 1)

    def compress(x):
        spectra = transform.stft(x, 0, 18)
        return np.abs(spectra) ** (2 / 3) * np.exp(1j * np.angle(spectra))

    expected = np.sum(np.abs(compress(recording) - compress(predicted)) ** 2) / 16
    padding = ((0, 0), (0, 2000))
    target = compressed_stft(np.pad(recording, padding), SETTINGS.stft)
    with_junk = np.pad(predicted, padding, constant_values=5)
    ours = compressed_cost(target, with_junk, SETTINGS.stft, np.arange(6000) < LENGTH)
    assert float(ours) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["hrtf", *BrirParameters._fields])
def test_gradients_agree_with_finite_differences(name):
    psi = parameters(left_delay=52.4)
    recording = signal.fftconvolve(SOURCE[None], brir(HRTF, parameters(0.5, 54.0), SETTINGS))[
        :, :LENGTH
    ]
    value = HRTF if name == "hrtf" else getattr(psi, name)

    def of(x):
        return (
            cost(x, psi, SOURCE, recording)
            if name == "hrtf"
            else cost(HRTF, psi._replace(**{name: x}), SOURCE, recording)
        )

    of_hrtf, of_psi = gradients(HRTF, psi, SOURCE, recording)
    gradient = np.asarray(of_hrtf if name == "hrtf" else getattr(of_psi, name))
    norm = np.linalg.norm(gradient)
    step = min(2e-3 * float(of(value)) / norm, 0.05)
    along = step * gradient.conj() / norm
    assert float(of(value + along) - of(value - along)) / (2 * step) == pytest.approx(
        norm, rel=0.03
    )


def test_gradients_are_finite_on_digital_silence():
    silence = np.zeros((2, LENGTH), np.float32)
    found = gradients(0 * HRTF, parameters(weight=0.0), silence[0], silence)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found))
