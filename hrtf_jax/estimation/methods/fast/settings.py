"""These are the settings of the fast method."""

from dataclasses import dataclass
from typing import Literal

from hrtf_jax.errors import require
from hrtf_jax.io.settings import require_positive


@dataclass(frozen=True)
class FastSettings:
    """This is the section `fast` of `Settings`. It is static under `jit`.

    Attributes:
        prior: "score" for the network, or "gaussian" for only the Gaussian under it.
        solver_rounds: How often the room's response is solved for. The noise and the
            reverberation's envelope are estimated anew after each round.
        solver_iterations: The iterations of conjugate gradients in each round.
        fit_iterations: The steps of Adam that fit the delays, the gain and the reflections.
        learning_rate: Adam's rate, as a multiple of each parameter's natural step.
        reflection_gap: How many taps after the direct sound hold no reflection.
        diffusion_steps: The steps of reverse diffusion. The default prior needs them only if
            samples are kept.
        sigma_max: The diffusion's first noise level, in units of the normalised features.
        sigma_min: Its last noise level.
        rho: How closely its steps crowd towards the last.
        samples: How many draws are taken from the posterior: an even number, from 4.
        keep_samples: Whether to return those draws too.
    """

    prior: Literal["score", "gaussian"] = "score"
    solver_rounds: int = 3
    solver_iterations: int = 4
    fit_iterations: int = 20
    learning_rate: float = 1.15
    reflection_gap: int = 12
    diffusion_steps: int = 10
    sigma_max: float = 2.0
    sigma_min: float = 0.02
    rho: float = 7.0
    samples: int = 16
    keep_samples: bool = False

    def __post_init__(self) -> None:
        require_positive(self, "solver_rounds", "solver_iterations", "fit_iterations")
        require_positive(self, "learning_rate", "reflection_gap", "diffusion_steps")
        require_positive(self, "sigma_max", "sigma_min", "rho")
        require(
            self.samples >= 4 and self.samples % 2 == 0,
            "'samples' are drawn in opposite pairs. Give an even number of at least 4.",
        )
