"""How well a listener would tell directions apart, by Barumerli's model in `bayesian-listener`."""

import numpy as np
import sofar
from bayesian_listener import BayesianListener
from bayesian_listener.metrics import localization_error

from hrtf_jax import HrirSet
from hrtf_jax.dsp.directions import to_degrees

_REPETITIONS = 10
_DISTANCE_M = 1.5


def localisation_errors(
    own: HrirSet, guesses: dict[str, np.ndarray]
) -> dict[str, tuple[float, float]]:
    """Quadrant errors in % and local polar errors in degrees, of one who has learnt `own`.

    Each guess holds HRIRs at the directions of `own`. The model keeps its published parameters.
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
    sofa.Data_IR, sofa.Data_SamplingRate = responses.hrirs.astype(float), responses.sample_rate
    sofa.SourcePosition = np.insert(to_degrees(responses.directions), 2, _DISTANCE_M, -1)
    listener = BayesianListener(sofa)
    listener.compute_target(reference="global", use_cache=False)
    return listener
