"""The check that a kriged field can pass through its data without wild swings.

Data that lie very close and disagree contradict a smooth model. The solver then either
leaves one of them out, or meets both with huge dual weights. This names the two data.
"""

import numpy as np

from ..core.accuracy import warn_accuracy
from ..core.mesh import Floats
from ..core.progress import first_part
from .data.observations import Observations
from .kriging import Kriging
from .solvers.iterative import IterativeSystem

_SHARE_OF_A_SOLVE = 0.05  # Of the time, for the progress bar.
_MOST_MISFIT = 1e-4
"""A datum is not honoured if it is missed by this share of the data's spread."""
_STRAINED_DATA = 16
"""Swings are sought round the data with the largest dual weights, at as many places."""
_WILD_SWING = 3
"""A swing is wild if it passes the largest residual by so many spreads of the data."""
_NEIGHBOURS = 9
"""Among so many nearest data, a message looks for the one to blame."""


def _remedy(data: Observations) -> str:
    remedy = (
        "Average or drop data that nearly coincide, or allow for errors: a nugget "
        "or cond_err, with exact=False. A rougher model helps too."
    )
    if data.model.variable_count > 1:
        remedy += " Variables with a correlation of 1 must agree exactly."
    return remedy


def _name_pair(kriging: Kriging, data: Observations, values: Floats, datum: int) -> str:
    """Name a datum, and the neighbour that disagrees with it most steeply."""
    places = kriging.kernel.places(data.points)
    distances = np.linalg.norm(places - places[datum], axis=1)
    # Another variable is a neighbour only at the same place.
    distances[(data.variables != data.variables[datum]) & (distances > 0)] = np.inf
    near = np.argsort(distances, kind="stable")[:_NEIGHBOURS]
    slopes = np.abs(values[near] - values[datum]) / (
        distances[near] + kriging.kernel.same_place
    )
    pair = dict.fromkeys(sorted([datum, int(near[slopes.argmax()])]))
    return " and ".join(map(data.shown, pair))


def check_honoured(
    kriging: Kriging, data: Observations, values: Floats, workers: int
) -> bool:
    """Raise if the kriging cannot pass through `values`, and warn if it swings wildly.

    Return whether the values passed without a warning. `data` names them in messages.
    """
    system = kriging.system
    if isinstance(system, IterativeSystem) and system.honours_any_values:
        return True
    name = data.model.name
    with kriging.blas_threads(workers), first_part(_SHARE_OF_A_SOLVE):
        dual_weights, slopes = system.dual(values[system.kept])
    residuals = values - data.drift @ slopes
    scale = max(np.sqrt(data.model.sill), np.ptp(values), 1e-9 * np.abs(values).max())
    misfit = system.misfit(dual_weights, residuals)
    if misfit.max() > _MOST_MISFIT * scale:
        pair = _name_pair(kriging, data, values, int(misfit.argmax()))
        cause = "" if kriging.kernel.is_stationary else ", or where its var is 0"
        raise ValueError(
            f"The data {pair} cannot be honoured: they lie too close for "
            f"{name}{cause}. {_remedy(data)}"
        )
    strained = system.kept[np.argsort(np.abs(dual_weights))[-_STRAINED_DATA:]]
    checked = kriging.affordable(strained[::-1])
    around = kriging.covariances_around(checked, _STRAINED_DATA, workers)
    swings = np.abs(around @ dual_weights)
    if swings.max(initial=0) > np.abs(residuals).max() + _WILD_SWING * scale:
        warn_accuracy(
            f"To pass through {_name_pair(kriging, data, values, strained[-1])}, the "
            f"field of {name} swings by {swings.max() / scale:.3g} times the spread of "
            f"the data. {_remedy(data)}"
        )
        return False
    return True
