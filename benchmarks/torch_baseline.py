"""The paper's inner loop in plain, eager PyTorch, with the authors' sizes.

Only the Adam iterations on psi are written and timed. The 100 network passes of a task are left
out, which flatters this baseline.
"""

import time

import torch
import tyro

from hrtf_jax.acoustics.brir import BrirSettings, band_spread
from hrtf_jax.dsp.stft import StftSettings

WINDOW, HOP, FFT_SIZE, FRAMES, ONSET = 1024, 256, 2048, 200, 130


def main(iterations: int = 30, seconds: float = 3.0) -> None:
    """Print the seconds per iteration."""
    torch.manual_seed(0)
    length, edges = int(seconds * 44_100), BrirSettings().band_edges_hz
    source, recording = 0.05 * torch.randn(length), 0.05 * torch.randn(2, length)
    hrir, window = torch.randn(2, 256), torch.hann_window(WINDOW)
    spread = torch.tensor(band_spread(BrirSettings(StftSettings(WINDOW, HOP, FFT_SIZE)))).float()
    psi = gain, delays, weights, decays, phases = [
        start.requires_grad_()
        for start in (
            torch.tensor(0.15),
            torch.tensor([52.0, 60.0]),
            torch.full((len(edges),), 2.0),
            torch.full((len(edges),), 0.4),
            torch.pi * (2 * torch.rand(2, FFT_SIZE // 2 + 1, FRAMES) - 1),
        )
    ]
    optimiser = torch.optim.Adam(psi, lr=0.01)

    def compressed(signal: torch.Tensor) -> torch.Tensor:
        spectra = torch.stft(signal, FFT_SIZE, HOP, WINDOW, window, return_complex=True)
        return (spectra.abs() + 1e-8) ** (2 / 3) * torch.exp(1j * spectra.angle())

    def iterate() -> None:
        log_envelope = torch.log(weights + 1e-6)[:, None] - decays[:, None] * torch.arange(FRAMES)
        spectra = torch.exp(spread.T @ log_envelope) * torch.exp(1j * phases)
        late = torch.nn.functional.pad(
            torch.istft(spectra, FFT_SIZE, HOP, WINDOW, window), (ONSET, 0)
        )
        shift = torch.exp(-2j * torch.pi * delays[:, None] * torch.fft.rfftfreq(512))
        direct = gain * torch.fft.irfft(torch.fft.rfft(hrir, 512) * shift)
        response = late + torch.nn.functional.pad(direct, (0, late.shape[-1] - 512))
        size = 1 << (length + response.shape[-1]).bit_length()
        product = torch.fft.rfft(source, size) * torch.fft.rfft(response, size)
        difference = compressed(recording) - compressed(torch.fft.irfft(product)[:, :length])
        optimiser.zero_grad()
        (difference.abs().square().sum() / difference.shape[-1]).backward()
        optimiser.step()
        with torch.no_grad():
            for value, bounds in ((gain, (0.01, 40)), (weights, (0, 40)), (decays, (0.028, 1))):
                value.clamp_(*bounds)

    for _ in range(3):
        iterate()
    started = time.perf_counter()
    for _ in range(iterations):
        iterate()
    print((time.perf_counter() - started) / iterations)


if __name__ == "__main__":
    tyro.cli(main)
