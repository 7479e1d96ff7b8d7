"""HRTF estimation from speech in ordinary rooms, with a score-based prior.

Arrays have the left ear first and time or frequency last. Directions follow SOFA: degrees, with the
azimuth counter-clockwise from the front. An HRTF is complex, of shape (2, 128). Its bins are
at `FREQUENCIES_HZ`, which is (128,), from 0 in steps of 44100 / 256. Bad input raises `InputError`.
`HEAD_DIRECTIONS`, (434, 3), are the unit vectors at which the prior over whole heads works.

Names are imported on first use, so that `import hrtf_jax` does not start JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hrtf_jax.acoustics.brir import BrirParameters, BrirSettings, brir
    from hrtf_jax.acoustics.convolution import convolve, source_spectrum
    from hrtf_jax.acoustics.cost import compressed_cost, compressed_stft
    from hrtf_jax.capture.session import Plan, record_session
    from hrtf_jax.dsp.alignment import align, to_hrir
    from hrtf_jax.dsp.conventions import FREQUENCIES_HZ
    from hrtf_jax.dsp.directions import Direction, Track, Turn, to_vectors
    from hrtf_jax.dsp.stft import StftSettings
    from hrtf_jax.equipment.headphones import Seating, seating_of
    from hrtf_jax.equipment.reference import Calibration, calibrate
    from hrtf_jax.errors import InputError
    from hrtf_jax.estimation.likelihood.observation import Context
    from hrtf_jax.estimation.methods.contract import Fit
    from hrtf_jax.estimation.methods.deconvolution.settings import DeconvolutionSettings
    from hrtf_jax.estimation.methods.fast.inference import (
        Fitted,
        fit_early,
        hrtf_likelihood,
        infer_hrtf,
    )
    from hrtf_jax.estimation.methods.fast.posterior import Likelihood
    from hrtf_jax.estimation.methods.fast.settings import FastSettings
    from hrtf_jax.estimation.methods.fast.summary import Summary, early_response
    from hrtf_jax.estimation.methods.paper.sampler import Problem, sampler_init, sampler_step
    from hrtf_jax.estimation.methods.paper.settings import PaperSettings, SamplerSettings
    from hrtf_jax.estimation.response.early import Early
    from hrtf_jax.estimation.result import Estimate, Failure
    from hrtf_jax.estimation.settings import Settings
    from hrtf_jax.estimation.signals import fit_signals
    from hrtf_jax.evaluation.trials import score_fit, simulate_recording
    from hrtf_jax.execution.api import (
        estimate,
        estimate_batch,
        estimate_turn,
        summarise_task,
    )
    from hrtf_jax.execution.mapping import map_tasks
    from hrtf_jax.execution.runtime import configure_jax
    from hrtf_jax.findings import Finding
    from hrtf_jax.io.audio import Audio
    from hrtf_jax.io.equaliser import Colour, Equaliser, read_equaliser, write_equaliser
    from hrtf_jax.io.settings import load_settings
    from hrtf_jax.io.sofa import HrirSet, read_sofa, write_sofa
    from hrtf_jax.io.tasks import Task
    from hrtf_jax.listening.equalisation import Compensation, compensate, equalised
    from hrtf_jax.listening.loudspeakers import render_loudspeakers
    from hrtf_jax.listening.players import write_players
    from hrtf_jax.listening.presets import Room
    from hrtf_jax.listening.rendering import render
    from hrtf_jax.prior.denoiser import Prior, denoise, score
    from hrtf_jax.prior.heads.denoiser import (
        HeadBelief,
        HeadPrior,
        denoise_head,
        draw_head,
        refine_head,
    )
    from hrtf_jax.prior.heads.layout import HEAD_DIRECTIONS
    from hrtf_jax.prior.heads.noise import head_noise
    from hrtf_jax.prior.heads.settings import HeadNetworkSettings, HeadTrainingSettings
    from hrtf_jax.prior.population import Population, load_population
    from hrtf_jax.prior.settings import NetworkSettings, TrainingSettings
    from hrtf_jax.prior.store import load_prior
    from hrtf_jax.prior.training import train_prior
    from hrtf_jax.report.listen.page import write_listening_page
    from hrtf_jax.simulation.responses import RoomResponse, draw_room_response
    from hrtf_jax.sphere.draws import draw_hrtfs
    from hrtf_jax.sphere.listener import PersonalHrtf, personalize_hrtf
    from hrtf_jax.sphere.sparse import complete_hrtf
    from hrtf_jax.sphere.training import train_population
    from hrtf_jax.turns.result import TurnEstimate

__version__ = "0.3.0"

_MODULES = {
    "acoustics.brir": ("BrirParameters", "BrirSettings", "brir"),
    "acoustics.convolution": ("convolve", "source_spectrum"),
    "acoustics.cost": ("compressed_cost", "compressed_stft"),
    "capture.session": ("Plan", "record_session"),
    "dsp.alignment": ("align", "to_hrir"),
    "dsp.conventions": ("FREQUENCIES_HZ",),
    "dsp.directions": ("Direction", "Track", "Turn", "to_vectors"),
    "dsp.stft": ("StftSettings",),
    "errors": ("InputError",),
    "equipment.headphones": ("Seating", "seating_of"),
    "equipment.reference": ("Calibration", "calibrate"),
    "execution.api": ("estimate", "estimate_batch", "estimate_turn", "summarise_task"),
    "evaluation.trials": ("score_fit", "simulate_recording"),
    "simulation.responses": ("RoomResponse", "draw_room_response"),
    "execution.mapping": ("map_tasks",),
    "execution.runtime": ("configure_jax",),
    "findings": ("Finding",),
    "estimation.likelihood.observation": ("Context",),
    "estimation.methods.contract": ("Fit",),
    "estimation.methods.deconvolution.settings": ("DeconvolutionSettings",),
    "estimation.methods.fast.inference": ("Fitted", "fit_early", "hrtf_likelihood", "infer_hrtf"),
    "estimation.methods.fast.posterior": ("Likelihood",),
    "estimation.methods.fast.settings": ("FastSettings",),
    "estimation.methods.fast.summary": ("Summary", "early_response"),
    "estimation.methods.paper.sampler": ("Problem", "sampler_init", "sampler_step"),
    "estimation.methods.paper.settings": ("PaperSettings", "SamplerSettings"),
    "estimation.response.early": ("Early",),
    "estimation.result": ("Estimate", "Failure"),
    "estimation.settings": ("Settings",),
    "estimation.signals": ("fit_signals",),
    "turns.result": ("TurnEstimate",),
    "io.audio": ("Audio",),
    "io.equaliser": ("Colour", "Equaliser", "read_equaliser", "write_equaliser"),
    "io.settings": ("load_settings",),
    "io.sofa": ("HrirSet", "read_sofa", "write_sofa"),
    "io.tasks": ("Task",),
    "listening.equalisation": ("Compensation", "compensate", "equalised"),
    "sphere.listener": ("PersonalHrtf", "personalize_hrtf"),
    "listening.players": ("write_players",),
    "listening.loudspeakers": ("render_loudspeakers",),
    "listening.presets": ("Room",),
    "report.listen.page": ("write_listening_page",),
    "listening.rendering": ("render",),
    "sphere.sparse": ("complete_hrtf",),
    "prior.denoiser": ("Prior", "denoise", "score"),
    "sphere.draws": ("draw_hrtfs",),
    "sphere.training": ("train_population",),
    "prior.heads.denoiser": (
        "HeadBelief",
        "HeadPrior",
        "denoise_head",
        "draw_head",
        "refine_head",
    ),
    "prior.heads.layout": ("HEAD_DIRECTIONS",),
    "prior.heads.noise": ("head_noise",),
    "prior.heads.settings": ("HeadNetworkSettings", "HeadTrainingSettings"),
    "prior.population": ("Population", "load_population"),
    "prior.settings": ("NetworkSettings", "TrainingSettings"),
    "prior.store": ("load_prior",),
    "prior.training": ("train_prior",),
}

__all__ = [
    "FREQUENCIES_HZ", "HEAD_DIRECTIONS", "Audio", "BrirParameters", "BrirSettings", "Calibration",
    "Colour", "Compensation", "Context", "DeconvolutionSettings", "Direction", "Early", "Equaliser",
    "Estimate", "Failure", "FastSettings", "Finding", "Fit", "Fitted", "HeadBelief",
    "HeadNetworkSettings", "HeadPrior", "HeadTrainingSettings", "HrirSet", "InputError",
    "Likelihood", "NetworkSettings", "PaperSettings", "PersonalHrtf", "Plan", "Population", "Prior",
    "Problem", "Room", "RoomResponse", "SamplerSettings", "Seating", "Settings", "StftSettings",
    "Summary", "Task", "Track", "TrainingSettings", "Turn", "TurnEstimate", "align", "brir",
    "calibrate", "compensate", "complete_hrtf", "compressed_cost", "compressed_stft",
    "configure_jax", "convolve", "denoise", "denoise_head", "draw_head", "draw_hrtfs",
    "draw_room_response", "early_response", "equalised", "estimate", "estimate_batch",
    "estimate_turn", "fit_early", "fit_signals", "head_noise", "hrtf_likelihood", "infer_hrtf",
    "load_population", "load_prior", "load_settings", "map_tasks", "personalize_hrtf",
    "read_equaliser", "read_sofa", "record_session", "refine_head", "render", "render_loudspeakers",
    "sampler_init", "sampler_step", "score", "score_fit", "seating_of", "simulate_recording",
    "source_spectrum", "summarise_task", "to_hrir", "to_vectors", "train_population", "train_prior",
    "write_equaliser", "write_listening_page", "write_players", "write_sofa",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
