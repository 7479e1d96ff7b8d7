"""Settings of the deconvolution, tuned on the validation listeners at three SNRs."""

from dataclasses import dataclass

from hrtf_jax.estimation.response.division import DivisionSettings
from hrtf_jax.io.settings import require_positive


@dataclass(frozen=True)
class DeconvolutionSettings(DivisionSettings):
    window_taps: int = 70  # After the onset, at high frequencies.
    window_cycles: float = 1.5  # The window lasts at least this many periods.
    wiener_weight: float = 1.0  # How strongly bins that are mostly error are shrunk.
    # The share of the power shrunk away that is put back: it trades LRE for LMD.
    refill: float = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "window_taps")
