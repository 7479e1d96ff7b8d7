"""Settings of the deconvolution, tuned on the validation listeners at three SNRs."""

from dataclasses import dataclass

from hrtf_jax.estimation.response.division import DivisionSettings
from hrtf_jax.io.settings import require_positive


@dataclass(frozen=True)
class DeconvolutionSettings(DivisionSettings):
    """The section `deconvolution` of `Settings`.

    Attributes:
        regularisation: What is added to the divisor, as a share of the source's smoothed power at
            each frequency.
        noise_weight: The weight with which the noise of the recording's quiet moments is added to
            it too.
        fade_samples: The length of a fade at the end of both signals, which softens the cut in the
            reverberation.
        window_taps: How long the window lasts after the onset, at high frequencies.
        window_cycles: The window lasts at least this many periods.
        wiener_weight: How strongly bins that are mostly error are shrunk.
        refill: The share of the power shrunk away that is put back. It trades LRE for LMD.
    """

    window_taps: int = 70
    window_cycles: float = 1.5
    wiener_weight: float = 1.0
    refill: float = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "window_taps")
