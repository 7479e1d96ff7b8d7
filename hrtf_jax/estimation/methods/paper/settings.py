"""Settings of the paper's method. Defaults follow the paper and its authors, unless noted."""

from dataclasses import dataclass, field
from typing import Literal

from hrtf_jax.acoustics.brir import BrirSettings
from hrtf_jax.errors import require
from hrtf_jax.io.settings import require_positive


@dataclass(frozen=True)
class SamplerSettings:
    diffusion_steps: int = 100
    sigma_max: float = 8.0
    sigma_min: float = 0.05
    rho: float = 8.0
    churn: float = 10.0  # The noise level is raised by churn / diffusion_steps before each step.
    guidance: float = 14.4  # The norm that the cost's gradient is scaled to.
    normalise_guidance: bool = True  # Otherwise `guidance` is a constant weight on the cost.
    adam_iterations: int = 50  # On psi, per diffusion step.
    learning_rate: float = 0.01
    adam_betas: tuple[float, float] = (0.9, 0.999)

    def __post_init__(self) -> None:
        require_positive(self, "diffusion_steps", "sigma_max", "sigma_min", "rho", "learning_rate")
        require(
            min(self.churn, self.adam_iterations) >= 0,
            "'churn' and 'adam_iterations' cannot be negative. Set them to 0 or more.",
        )


@dataclass(frozen=True)
class PaperSettings:
    sampler: SamplerSettings = field(default_factory=SamplerSettings)
    brir: BrirSettings = field(default_factory=BrirSettings)
    compression: float = 2 / 3
    # Both signals pass through 1 - pre_emphasis / z. The paper has none, and then the lowest
    # frequencies of speech take nearly all of the guidance.
    pre_emphasis: float = 0.97
    roll_off: bool = True  # Allow for a dull loudspeaker. The paper does not.
    # "deconvolved" takes the phases, weights and decays from a deconvolved BRIR.
    start: Literal["noise", "deconvolved"] = "noise"
    initial_gain: float = 0.15  # The recording is brought to this direct gain.
    initial_delay: float = 52.0  # In samples, midway between the ears.
    initial_weight: float = 2.0
    initial_decay: float = 0.4  # Per frame: a reverberation time of 0.1 s.
    gain_bounds: tuple[float, float] = (0.01, 40.0)
    weight_bounds: tuple[float, float] = (0.0, 40.0)
    decay_bounds: tuple[float, float] = (0.028, 1.0)

    def __post_init__(self) -> None:
        require_positive(self, "compression", "initial_gain", "initial_weight")
        require(20 <= self.initial_delay <= 250, "Set 'initial_delay' from 20 to 250 samples.")
