"""Settings of the fast method."""

from dataclasses import dataclass
from typing import Literal

from hrtf_jax.errors import require
from hrtf_jax.io.settings import require_positive


@dataclass(frozen=True)
class FastSettings:
    prior: Literal["score", "gaussian"] = "score"
    solver_rounds: int = 3  # Noise and envelope are estimated anew after each.
    solver_iterations: int = 4  # Of conjugate gradients, per round.
    fit_iterations: int = 20  # Of Adam on psi.
    learning_rate: float = 1.15
    reflection_gap: int = 12  # Taps after the direct sound that hold no reflection.
    # Of reverse diffusion. A network that takes any noise needs it only for the samples to keep.
    diffusion_steps: int = 10
    sigma_max: float = 2.0
    sigma_min: float = 0.02
    rho: float = 7.0
    samples: int = 16
    keep_samples: bool = False  # Return the posterior samples too.

    def __post_init__(self) -> None:
        require_positive(self, "solver_rounds", "solver_iterations", "fit_iterations")
        require_positive(self, "learning_rate", "reflection_gap", "diffusion_steps")
        require_positive(self, "sigma_max", "sigma_min", "rho")
        require(
            self.samples >= 4 and self.samples % 2 == 0,
            "'samples' are drawn in opposite pairs. Give an even number of at least 4.",
        )
