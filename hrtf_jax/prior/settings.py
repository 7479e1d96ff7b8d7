"""These are the settings of the prior and its training, which made the shipped weights."""

from dataclasses import dataclass, field

from hrtf_jax.dsp.alignment import ALIGNMENT_FLOOR_DB, NO_FLOOR_DB
from hrtf_jax.errors import require
from hrtf_jax.io.listeners import LEVEL_TOLERANCE_DB
from hrtf_jax.io.settings import require_fractions, require_positive


@dataclass(frozen=True)
class NetworkSettings:
    """This is the section `network` of `TrainingSettings`.

    Attributes:
        features: Channels that run through the U-Net.
        stage_widths: Channels inside each stage. A stage halves the length, so late ones are cheap.
        embedding: The size of the embedding of the direction and the noise level.
        gaussian_residual: Whether to learn only what the Gaussian's denoiser misses. The paper does
            not.
        per_bin_normalisation: Whether each bin has its own scale. In the paper it has not.
        gaussian_regions: Parts of the sphere that each have their own covariance.
        coloured_noise: Whether to learn noise of any spectrum, so that a likelihood can be handed
            to the network. The paper's noise is white.
    """

    features: int = 40
    stage_widths: tuple[int, ...] = (32, 48, 64, 96, 128, 160)
    embedding: int = 128
    gaussian_residual: bool = True
    per_bin_normalisation: bool = True
    gaussian_regions: int = 32
    coloured_noise: bool = True

    @property
    def takes_any_noise(self) -> bool:
        return self.coloured_noise and self.gaussian_residual

    @property
    def channels(self) -> tuple[int, int]:
        """Give the numbers of a network's inputs and outputs in each bin."""
        if self.takes_any_noise:
            return 29, 12
        return (16 if self.gaussian_residual else 4), 4

    def __post_init__(self) -> None:
        require_positive(self, "features", "embedding", "gaussian_regions")
        require(
            1 <= len(self.stage_widths) <= 7 and min(self.stage_widths) > 0,
            "'stage_widths' needs 1 to 7 positive widths, since 128 bins halve 7 times.",
        )


@dataclass(frozen=True)
class TrainingSettings:
    """These settings decide a training run. The defaults made the shipped weights.

    Attributes:
        network: The network's shape.
        steps: How many steps Adam takes. The paper takes 110,000.
        batch_size: Examples per step, over all devices.
        learning_rate: Adam's rate at its peak. The paper's is 5e-4.
        final_learning_rate: The rate at the last step, which is reached along a cosine. The paper's
            rate is constant.
        warmup_steps: The steps over which the rate first rises.
        gradient_clip: The largest norm of a gradient.
        ema_decay: The decay per step of the weights' moving average, which is what is saved.
        sigma_min: The lowest noise level, in units of the normalised features.
        sigma_max: The highest noise level.
        rho: How closely the levels crowd towards the lowest.
        direction_noise: The deviation that is added to each part of a direction's unit vector.
        direction_dropout: The share of examples whose direction is withheld. Paper: 0.3.
        mirror: Whether to train on each listener's mirror image too.
        stretch: Head sizes are varied by up to this fraction. Paper: 0.
        checkpoint_every: Steps between validations, each followed by a checkpoint.
        validation_examples: How many examples each validation draws.
        seed: The seed of the first weights and of every random draw.
        equipment_db: The spread of the random colours that stand for unknown equipment. 0 leaves
            that out, as the paper does.
        alignment_floor_db: The `floor_db` of `align`.
        realignments: Rounds of matching each ear's delay to the mean of its direction.
        level_tolerance_db: A set that is further than this from a free field's level is corrected.
        group_size: How many examples of a batch come from one region of the sphere, so that they
            can share a factorisation.
    """

    network: NetworkSettings = field(default_factory=NetworkSettings)
    steps: int = 40_000
    batch_size: int = 32
    learning_rate: float = 1.5e-3
    final_learning_rate: float = 2e-5
    warmup_steps: int = 200
    gradient_clip: float = 1.0
    ema_decay: float = 0.999
    sigma_min: float = 0.01
    sigma_max: float = 10.0
    rho: float = 10.0
    direction_noise: float = 0.05
    direction_dropout: float = 0.1
    mirror: bool = True
    stretch: float = 0.08
    checkpoint_every: int = 2_000
    validation_examples: int = 2_048
    seed: int = 0
    equipment_db: float = 3.0
    alignment_floor_db: float = ALIGNMENT_FLOOR_DB
    realignments: int = 3
    level_tolerance_db: float = LEVEL_TOLERANCE_DB
    group_size: int = 8

    def __post_init__(self) -> None:
        require_positive(
            self, "steps", "batch_size", "learning_rate", "gradient_clip", "sigma_min", "rho"
        )
        require_positive(self, "checkpoint_every", "validation_examples", "group_size")
        require_positive(self, "alignment_floor_db")
        require(
            min(self.equipment_db, self.realignments, self.level_tolerance_db) >= 0,
            "Set 'equipment_db', 'realignments' and 'level_tolerance_db' to 0 or more.",
        )
        require(self.sigma_min < self.sigma_max, "Set 'sigma_min' below 'sigma_max'.")
        require_fractions(self, "ema_decay", "direction_dropout", "stretch")


# The steps and the rate were chosen, and then checked on ARI's validation listeners.
FINE_TUNING = TrainingSettings(steps=2_000, learning_rate=3e-4, checkpoint_every=500)

# What a prior or a run of format version 1 was made with, wherever its files do not say.
VERSION_1 = TrainingSettings(
    NetworkSettings(32, (32, 32, 32, 48, 96, 192, 320), 317, True, True, 40, coloured_noise=False),
    steps=80_000,
    learning_rate=1e-3,
    equipment_db=0.0,
    alignment_floor_db=NO_FLOOR_DB,
    realignments=0,
    level_tolerance_db=3.0,
    group_size=1,
)
