"""This finds a turn of another person among one listener's turns."""

from collections.abc import Mapping

from hrtf_jax.prior.population import Population
from hrtf_jax.sphere.magnitudes import odds_of_another_head
from hrtf_jax.sphere.takes import measured_levels
from hrtf_jax.turns.result import TurnEstimate

# In nats. Three turns of one validation listener stayed under -16, and two under -2.
_CLEAR_ODDS = 2.0
_MOST_TURNS = 6  # That are compared at once, since the time grows with the fourth power of this.


def turns_of_strangers(population: Population, turns: Mapping[str, TurnEstimate]) -> list[str]:
    """Warn of the turn that is likeliest to be of another head, if that is clearly so."""
    names, warnings = list(turns), []
    for start in range(0, len(names) - 1, _MOST_TURNS - 1):  # Neighbouring groups share a turn.
        some = names[start : start + _MOST_TURNS]
        levels = measured_levels(population, {name: turns[name] for name in some})
        if (odds := odds_of_another_head(population, levels)).max() > _CLEAR_ODDS:
            odd = some.pop(odds.argmax())
            warnings.append(
                f"{odd} may be of another person than {' and '.join(some)}, or the microphones sat "
                "otherwise. The set is a blend of them. Keep each person's takes in a folder of "
                "their own."
            )
    return warnings
