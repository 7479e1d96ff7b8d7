"""These settings are of the prior over whole heads. The defaults made the shipped one."""

from dataclasses import dataclass, field
from typing import Literal

from hrtf_jax.dsp.conventions import BINS
from hrtf_jax.errors import require
from hrtf_jax.io.settings import require_fractions, require_positive

SpherePrior = Literal["score", "gaussian"]


@dataclass(frozen=True)
class HeadNetworkSettings:
    """This is the section `network` of `HeadTrainingSettings`. Blocks convolve over frequency.

    Attributes:
        global_width: Channels of the part that sees all directions, as spherical harmonics.
        global_dilations: The dilation of each of its blocks.
        local_width: Channels of the part that sees one direction and its neighbours.
        local_dilations: The dilation of each of its blocks.
    """

    global_width: int = 48
    global_dilations: tuple[int, ...] = (1, 2, 4, 8)
    local_width: int = 48
    local_dilations: tuple[int, ...] = (1, 2, 4, 8, 1)

    def __post_init__(self) -> None:
        require_positive(self, "global_width", "local_width")
        require(
            self.global_width % 2 == self.local_width % 2 == 0, "Set both widths to even numbers."
        )
        require(
            all(0 < one < BINS for one in self.global_dilations + self.local_dilations),
            f"Set each dilation to 1 to {BINS - 1}.",
        )


@dataclass(frozen=True)
class HeadTrainingSettings:
    """These settings decide the training of a prior over whole heads.

    Attributes:
        network: The network's shape.
        steps: How many steps Adam takes.
        batch_size: Heads per step, over all devices.
        learning_rate: Adam's rate at its peak.
        final_learning_rate: The rate at the last step, which is reached along a cosine.
        warmup_steps: The steps over which the rate first rises.
        gradient_clip: The largest norm of a gradient.
        ema_decay: The decay per step of the weights' moving average, which is what is saved.
        checkpoint_every: Steps between validations, each followed by a checkpoint.
        examples: Sets of simulated measurements that the Gaussian completes before the first step.
            Each takes about half a second of a core, and 0.6 MB on each device.
        validation_examples: How many such examples are made of the validation listeners.
        directions: How many of each head's directions a step is scored on.
        stretch: Ears' sizes are varied by up to this fraction.
        dropout: The share of the global part's channels that each block loses in training.
        seed: The seed of the first weights and of every random draw.
    """

    network: HeadNetworkSettings = field(default_factory=HeadNetworkSettings)
    steps: int = 8_000
    batch_size: int = 4
    learning_rate: float = 3e-3
    final_learning_rate: float = 2e-5
    warmup_steps: int = 100
    gradient_clip: float = 1.0
    ema_decay: float = 0.998
    checkpoint_every: int = 1_000
    examples: int = 2_400
    validation_examples: int = 160
    directions: int = 24
    stretch: float = 0.08
    dropout: float = 0.1
    seed: int = 0

    @property
    def group_size(self) -> int:
        """No two heads of a batch share anything."""
        return 1

    def __post_init__(self) -> None:
        require_positive(self, "steps", "batch_size", "learning_rate", "gradient_clip")
        require_positive(self, "checkpoint_every", "examples", "validation_examples", "directions")
        require_fractions(self, "ema_decay", "stretch", "dropout")
