"""The paper's inner loop in plain PyTorch.

Only the Adam iterations on psi are written and timed. The 100 network passes of a task are left
out, which flatters this baseline.
"""

import time

import torch
import tyro

from hrtf_jax.dsp.stft import StftSettings
from hrtf_jax.paper.brir import BrirSettings, band_spread

WINDOW, HOP, FRAMES, ONSET = 1024, 256, 200, 130


def main(
    iterations: int = 30, seconds: float = 3.0, fft_size: int = 2048, compiled: bool = False
) -> None:
    """Print the seconds per iteration. The authors' FFT_SIZE is the default, and ours is 1024."""
    torch.manual_seed(0)
    length, edges = int(seconds * 44_100), BrirSettings().band_edges_hz
    source, recording = 0.05 * torch.randn(length), 0.05 * torch.randn(2, length)
    hrir, window = torch.randn(2, 256), torch.hann_window(WINDOW)
    spread = torch.tensor(band_spread(BrirSettings(StftSettings(WINDOW, HOP, fft_size)))).float()
    psi = gain, delays, weights, decays, phases = [
        start.requires_grad_()
        for start in (
            torch.tensor(0.15),
            torch.tensor([52.0, 60.0]),
            torch.full((len(edges),), 2.0),
            torch.full((len(edges),), 0.4),
            torch.pi * (2 * torch.rand(2, fft_size // 2 + 1, FRAMES) - 1),
        )
    ]
    optimiser = torch.optim.Adam(psi, lr=0.01)

    def compressed(signal: torch.Tensor) -> torch.Tensor:
        spectra = torch.stft(signal, fft_size, HOP, WINDOW, window, return_complex=True)
        return (spectra.abs() + 1e-8) ** (2 / 3) * torch.exp(1j * spectra.angle())

    target = compressed(recording)

    @torch.compile(disable=not compiled)
    def cost() -> torch.Tensor:
        log_envelope = torch.log(weights + 1e-6)[:, None] - decays[:, None] * torch.arange(FRAMES)
        spectra = torch.exp(spread.T @ log_envelope) * torch.exp(1j * phases)
        late = torch.nn.functional.pad(
            torch.istft(spectra, fft_size, HOP, WINDOW, window), (ONSET, 0)
        )
        shift = torch.exp(-2j * torch.pi * delays[:, None] * torch.fft.rfftfreq(512))
        direct = gain * torch.fft.irfft(torch.fft.rfft(hrir, 512) * shift)
        response = late + torch.nn.functional.pad(direct, (0, late.shape[-1] - 512))
        size = 1 << (length + response.shape[-1]).bit_length()
        product = torch.fft.rfft(source, size) * torch.fft.rfft(response, size)
        difference = target - compressed(torch.fft.irfft(product)[:, :length])
        return difference.abs().square().sum() / difference.shape[-1]

    def iterate() -> None:
        optimiser.zero_grad()
        cost().backward()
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
