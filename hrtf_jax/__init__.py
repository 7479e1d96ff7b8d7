"""HRTF estimation from speech in ordinary rooms, with a score-based prior.

Names are imported on first use, so that `import hrtf_jax` does not start JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hrtf_jax.acoustics.brir import BrirParameters, BrirSettings, brir
    from hrtf_jax.acoustics.convolution import convolve, source_spectrum
    from hrtf_jax.acoustics.cost import compressed_cost, compressed_stft
    from hrtf_jax.capture.session import Plan, record_session
    from hrtf_jax.dsp.conventions import FREQUENCIES_HZ
    from hrtf_jax.dsp.directions import Direction, Track, Turn
    from hrtf_jax.errors import InputError
    from hrtf_jax.estimation.equipment.headphones import Seating, seating_of
    from hrtf_jax.estimation.equipment.reference import Calibration, calibrate
    from hrtf_jax.estimation.execution.api import estimate, estimate_batch, estimate_turn
    from hrtf_jax.estimation.execution.runtime import configure_jax
    from hrtf_jax.estimation.findings import Finding
    from hrtf_jax.estimation.methods.paper.sampler import Problem, sampler_init, sampler_step
    from hrtf_jax.estimation.methods.paper.settings import SamplerSettings
    from hrtf_jax.estimation.result import Estimate, Failure
    from hrtf_jax.estimation.settings import Settings
    from hrtf_jax.estimation.turn.result import TurnEstimate
    from hrtf_jax.io.audio import Audio
    from hrtf_jax.io.equaliser import Equaliser, read_equaliser, write_equaliser
    from hrtf_jax.io.sofa import HrirSet, read_sofa, write_sofa
    from hrtf_jax.io.tasks import Task
    from hrtf_jax.personalize.headphones import Compensation, compensate, equalised
    from hrtf_jax.personalize.listener import personalize_hrtf
    from hrtf_jax.personalize.players import write_players
    from hrtf_jax.personalize.rendering import render
    from hrtf_jax.personalize.sparse import complete_hrtf
    from hrtf_jax.prior.denoiser import denoise, score
    from hrtf_jax.prior.store import load_prior

__version__ = "0.1.0"

_MODULES = {
    "acoustics.brir": ("BrirParameters", "BrirSettings", "brir"),
    "acoustics.convolution": ("convolve", "source_spectrum"),
    "acoustics.cost": ("compressed_cost", "compressed_stft"),
    "capture.session": ("Plan", "record_session"),
    "dsp.conventions": ("FREQUENCIES_HZ",),
    "dsp.directions": ("Direction", "Track", "Turn"),
    "errors": ("InputError",),
    "estimation.equipment.headphones": ("Seating", "seating_of"),
    "estimation.equipment.reference": ("Calibration", "calibrate"),
    "estimation.execution.api": ("estimate", "estimate_batch", "estimate_turn"),
    "estimation.execution.runtime": ("configure_jax",),
    "estimation.findings": ("Finding",),
    "estimation.methods.paper.sampler": ("Problem", "sampler_init", "sampler_step"),
    "estimation.methods.paper.settings": ("SamplerSettings",),
    "estimation.result": ("Estimate", "Failure"),
    "estimation.settings": ("Settings",),
    "estimation.turn.result": ("TurnEstimate",),
    "io.audio": ("Audio",),
    "io.equaliser": ("Equaliser", "read_equaliser", "write_equaliser"),
    "io.sofa": ("HrirSet", "read_sofa", "write_sofa"),
    "io.tasks": ("Task",),
    "personalize.headphones": ("Compensation", "compensate", "equalised"),
    "personalize.listener": ("personalize_hrtf",),
    "personalize.players": ("write_players",),
    "personalize.rendering": ("render",),
    "personalize.sparse": ("complete_hrtf",),
    "prior.denoiser": ("denoise", "score"),
    "prior.store": ("load_prior",),
}

__all__ = [
    "FREQUENCIES_HZ", "Audio", "BrirParameters", "BrirSettings", "Calibration", "Compensation",
    "Direction", "Equaliser", "Estimate", "Failure", "Finding", "HrirSet", "InputError", "Plan",
    "Problem", "SamplerSettings", "Seating", "Settings", "Task", "Track", "Turn", "TurnEstimate",
    "brir", "calibrate", "compensate", "complete_hrtf", "compressed_cost", "compressed_stft",
    "configure_jax", "convolve", "denoise", "equalised", "estimate", "estimate_batch",
    "estimate_turn", "load_prior", "personalize_hrtf", "read_equaliser", "read_sofa",
    "record_session", "render", "sampler_init", "sampler_step", "score", "seating_of",
    "source_spectrum", "write_equaliser", "write_players", "write_sofa",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
