"""These settings of the paper's method follow the paper and its authors, unless noted."""

from dataclasses import dataclass, field
from typing import Literal

from hrtf_jax.errors import require
from hrtf_jax.io.settings import require_positive
from hrtf_jax.paper.brir import BrirSettings


@dataclass(frozen=True)
class SamplerSettings:
    """These settings schedule the paper's sampler. They are static under `jit`.

    Attributes:
        diffusion_steps: How many steps lead from the first noise level to the last.
        sigma_max: The first noise level, in units of the normalised features.
        sigma_min: The last noise level.
        rho: How closely the steps crowd towards the last.
        churn: The noise level is raised by the share churn / diffusion_steps before each step.
        guidance: The norm that the cost's gradient is scaled to.
        normalise_guidance: Whether to scale that gradient so. If not, `guidance` is a constant
            weight on the cost.
        adam_iterations: The steps that Adam takes on psi, in each diffusion step.
        learning_rate: Adam's rate.
        adam_betas: The decays of its two moments.
    """

    diffusion_steps: int = 100
    sigma_max: float = 8.0
    sigma_min: float = 0.05
    rho: float = 8.0
    churn: float = 10.0
    guidance: float = 14.4
    normalise_guidance: bool = True
    adam_iterations: int = 50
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
    """This is the section `paper` of `Settings`. Its last seven start and bound the room's ψ.

    Attributes:
        sampler: The schedule of the diffusion and of Adam.
        brir: The model of the room.
        compression: The exponent of the cost's magnitudes.
        pre_emphasis: Both signals pass through 1 - pre_emphasis / z. The paper has none, and then
            the lowest frequencies of speech take nearly all of the guidance.
        roll_off: Whether to allow for a dull loudspeaker. The paper does not.
        start: Where the reverberation's phases, weights and decays start: from noise, or from a
            deconvolved BRIR.
        initial_gain: The recording is scaled so that its direct sound starts with this gain.
        initial_delay: The direct sound's first delay in samples, midway between the ears.
        initial_weight: The reverberation's first weight in every band.
        initial_decay: Its first decay, in nepers per frame. 0.4 is a reverberation time of 0.1 s.
        gain_bounds: The lowest gain and the highest.
        weight_bounds: The lowest weight and the highest.
        decay_bounds: The lowest decay and the highest.
    """

    sampler: SamplerSettings = field(default_factory=SamplerSettings)
    brir: BrirSettings = field(default_factory=BrirSettings)
    compression: float = 2 / 3
    pre_emphasis: float = 0.97
    roll_off: bool = True
    start: Literal["noise", "deconvolved"] = "noise"
    initial_gain: float = 0.15
    initial_delay: float = 52.0
    initial_weight: float = 2.0
    initial_decay: float = 0.4
    gain_bounds: tuple[float, float] = (0.01, 40.0)
    weight_bounds: tuple[float, float] = (0.0, 40.0)
    decay_bounds: tuple[float, float] = (0.028, 1.0)

    def __post_init__(self) -> None:
        require_positive(self, "compression", "initial_gain", "initial_weight")
        require(20 <= self.initial_delay <= 250, "Set 'initial_delay' from 20 to 250 samples.")
