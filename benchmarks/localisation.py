"""How well a listener would tell directions apart, by Barumerli's model in `bayesian-listener`."""

import numpy as np
import sofar
from bayesian_listener import BayesianListener
from bayesian_listener.metrics import localization_error
from scipy import fft

from hrtf_jax import HrirSet
from hrtf_jax.dsp.conventions import SAMPLE_RATE, decibels
from hrtf_jax.dsp.directions import to_degrees

_REPETITIONS = 10
_DISTANCE_M = 1.5
_SIZE, _LEVEL_DB = 1024, -6
_HZ = fft.rfftfreq(_SIZE, 1 / SAMPLE_RATE)
_HEARD = ((_HZ > 700) & (_HZ < 18_000)) / (_HZ + 229)  # The model's bands, which are even in ERBs.


def localisation_errors(
    own: HrirSet, guesses: dict[str, np.ndarray]
) -> dict[str, tuple[float, float]]:
    """Quadrant errors in % and local polar errors in degrees, of one who has learnt `own`.

    Each guess holds HRIRs at the directions of `own`. The model keeps its published parameters.
    It takes a louder set for another direction, so each is first brought to one mean level.
    """
    listener, errors = _listening_through(own), {}
    listener.compute_template()
    for name, hrirs in {"Own HRTF": own.hrirs, **guesses}.items():
        heard = _listening_through(own._replace(hrirs=hrirs)).target
        answers = listener.localise(heard, repetitions=_REPETITIONS, seed=0)
        quadrant, polar = (
            float(localization_error(heard.coords, answers, metric, degrees=True))
            for metric in ("querrMiddlebrooks", "rmsPmedianlocal")
        )
        errors[name] = quadrant, polar
    return errors


def _listening_through(responses: HrirSet) -> BayesianListener:
    sofa = sofar.Sofa("SimpleFreeFieldHRIR")
    level_db = np.average(decibels(fft.rfft(responses.hrirs, _SIZE)).mean((0, 1)), weights=_HEARD)
    sofa.Data_IR = responses.hrirs.astype(float) * 10 ** ((_LEVEL_DB - level_db) / 20)
    sofa.Data_SamplingRate = responses.sample_rate
    sofa.SourcePosition = np.insert(to_degrees(responses.directions), 2, _DISTANCE_M, -1)
    listener = BayesianListener(sofa)
    listener.compute_target(reference="none", use_cache=False)
    return listener
