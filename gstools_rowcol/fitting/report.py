"""The report on a fit: its standard errors, and a warning of undetermined parameters.

The covariance of the estimates is the inverse of the information matrix. A quantity
with the derivatives g has the standard error sqrt(g' covariance g), by the delta
method. A parameter is *vague* if the data hardly determine it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.optimize import approx_fprime

from ..core.accuracy import warn
from ..core.mesh import Floats
from ..core.pickling import State
from ..models.coregionalization import Coregionalization
from .geometry import MainAxes, log_ellipse
from .likelihood import Likelihood, Trial
from .parameters import Parameters
from .search import LOOSE, excess_lengths
from .shapes import Shape
from .starts import spacing

_VAGUE = 1.0
"""A parameter is vague above this relative error: one as large as the thing itself."""
_LEAST_VAGUE_ERROR = 0.3
"""An angle, or an option such as ``nu``, is never vague with a smaller error."""
_THIN = 15
"""An ellipse counts as thin if its lengths differ by more than this factor."""


@dataclass(frozen=True, eq=False)
class Fit:
    """The outcome of ``fit_model``.

    Attributes
    ----------
    model : str
        The call that builds the fitted model.
    log_likelihood : float
        The log-likelihood of the data, after the trend and the normalizer.
    restricted : bool
        Whether the likelihood is the restricted one (REML), as it is for an unknown
        mean or drift. It then compares only fits with the same drift terms.
    data_count : int
    parameters : pandas.DataFrame
        The ``estimate`` and the ``standard_error`` of each parameter that was fitted.
    """

    model: str
    log_likelihood: float
    restricted: bool
    data_count: int
    parameters: pd.DataFrame

    def __repr__(self) -> str:
        kind = "restricted log-likelihood" if self.restricted else "log-likelihood"
        table = self.parameters.to_string(float_format="{:.4g}".format)
        title = f"Fit to {self.data_count:,} data, {kind} {self.log_likelihood:.2f}"
        return f"{title}\n{table}"

    def state(self) -> State:
        """Return the fit in plain containers, which any release can unpickle."""
        return {**vars(self), "parameters": self.parameters.to_dict("split")}

    @classmethod
    def rebuilt(cls, state: State) -> Self:
        """Return the fit that `state` describes."""
        return cls(**{**state, "parameters": pd.DataFrame(**state["parameters"])})


class _Row(NamedTuple):
    """One parameter in the table of a fit."""

    name: str
    estimate: float
    standard_error: float
    is_vague: bool


def _deviations(slopes: Floats, covariance: Floats) -> Floats:
    """Return the standard errors of quantities with the derivatives `slopes`."""
    return np.sqrt(np.einsum("...i,ij,...j->...", slopes, covariance, slopes).clip(0))


def _of_shape(
    shape: Shape, own: Floats, covariance: Floats, extreme: np.ndarray
) -> Iterator[_Row]:
    """Yield the rows of one term's length scale, anisotropy, angles and options.

    `own` holds the term's coordinates in the search, and `covariance` their covariance.
    `extreme` marks the main lengths that are vague whatever their standard error.
    """
    geometry = shape.geometry
    model = shape.model_at(own)
    assert isinstance(geometry, MainAxes)
    if not own.size:
        return
    slopes = approx_fprime(own, lambda x: log_ellipse(shape.whitening(x)).ravel(), 1e-6)
    axes = shape.whitening(own)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    slopes = np.einsum("ai,bj,ijk->abk", axes, axes, slopes.reshape(*axes.shape, -1))
    # An angle is judged by how far its error moves the ellipse, so the angle of a
    # circle is never vague.
    doubts = _deviations(slopes, covariance)
    unseen = (doubts.diagonal() > _VAGUE) | extreme
    turns = (doubts - np.diag(doubts.diagonal())).max() > _VAGUE
    scalars = [
        *geometry.free,
        *([shape.length] if shape.length else []),
        *shape.options,
    ]
    rows = []
    for scalar, at, variance in zip(scalars, own, covariance.diagonal(), strict=True):
        value = np.atleast_1d(getattr(model, scalar.attribute))[scalar.index or 0]
        slope = (scalar.value(at + 1e-6) - scalar.value(at)) / 1e-6
        error = abs(slope) * variance**0.5
        vague = {
            "len_scale": unseen[0],
            "anis": unseen[min((scalar.index or 0) + 1, len(unseen) - 1)]
            and (error > _VAGUE * value or not unseen[0]),
            "angles": turns and error > _LEAST_VAGUE_ERROR,
        }.get(scalar.attribute, error > _VAGUE * max(abs(value), _LEAST_VAGUE_ERROR))
        rows.append(_Row(scalar.name, value, error, bool(vague)))
    yield from sorted(rows, key=lambda row: not row.name.startswith("len_scale"))


def _too_thin(shape: Shape, own: Floats, places: Floats) -> np.ndarray:
    """Mark each main length that is far below both the longest and the data's spacing.

    Such a thin ellipse correlates only data that happen to line up along it.
    """
    lengths = shape.main_lengths(own)
    space = shape.model.dim - shape.model.temporal
    thin = (lengths > 0) & (_THIN * lengths < lengths[:space].max())
    thin[space:] = False
    return thin & (lengths < spacing(places[:, :space]) / 2) if thin.any() else thin


def _of_sills(
    parameters: Parameters, directions: Floats, covariance: Floats
) -> Iterator[_Row]:
    """Yield the rows of the free sills, and of the correlations between variables.

    `covariance` is that of the steps along `directions` (entry of a matrix, direction).
    """
    terms = parameters.terms
    sills = parameters.sills
    units = parameters.units
    slopes = directions.reshape(*sills.given.shape, -1)
    errors = _deviations(slopes, covariance)
    total = sills.given.sum(axis=0)
    sizes = np.sqrt(total.diagonal())
    several = isinstance(terms.model, Coregionalization)
    pairs = {
        (i, j): f"[{terms.names[i]}, {terms.names[j]}]" if several else ""
        for i, j in itertools.combinations_with_replacement(range(units.size), 2)
    }
    for k, ((i, j), pair) in itertools.product(
        np.flatnonzero(sills.free), pairs.items()
    ):
        error = errors[k, i, j]
        name = terms.matrix_names[k] + pair
        if k == len(slopes) - 1 and not slopes[k, i, j].any():
            continue  # No sample holds both variables, so they show no cross nugget.
        vague = error > _VAGUE * sizes[i] * sizes[j]
        yield _Row(name, terms.matrices[k, i, j], error * units[i] * units[j], vague)
    of_total = slopes.sum(axis=0)
    for (i, j), pair in pairs.items():
        if i != j and sills.free.any():
            rho = total[i, j] / (sizes[i] * sizes[j])
            own = of_total[i, i] / total[i, i] + of_total[j, j] / total[j, j]
            slope = of_total[i, j] / (sizes[i] * sizes[j]) - rho * own / 2
            error = float(_deviations(slope, covariance))
            yield _Row(f"correlation{pair}", rho, error, error > _VAGUE)


def standard_errors(
    parameters: Parameters, likelihood: Likelihood, shares_nugget: np.ndarray
) -> pd.DataFrame:
    """Return the table of estimates and standard errors, and warn of vague ones.

    `parameters` must be built from the fitted model, with ``by_main_axes=True``.
    `shares_nugget` (variable, variable) marks the pairs with a sample in common, since
    only they have a cross nugget to estimate.
    """
    seen = np.ones(parameters.sills.given.shape, bool)
    seen[-1] = shares_nugget
    for shape in parameters.shapes:
        shape.make_options_linear()
    coordinates = np.zeros(parameters.count)
    count = parameters.count
    for shape in parameters.shapes:
        coordinates[shape.index] = shape.coordinates(shape.model)
    fixed = replace(parameters.sills, free=np.zeros_like(parameters.sills.free))
    trial: Trial = replace(parameters, sills=fixed).trial(coordinates, moving=True)
    information = likelihood.derivatives(trial, likelihood.evaluate(trial))[1]
    jacobian = parameters.jacobian(directions := parameters.sills.directions(seen))
    scale = np.ones(jacobian.shape[1])
    scale[count:] = max(parameters.sills.given.max(), 1)
    information = jacobian.T @ information @ jacobian + np.diag((LOOSE * scale) ** -2.0)
    covariance = np.linalg.inv(information)
    rows = {
        x.name: x for x in _of_sills(parameters, directions, covariance[count:, count:])
    }
    excesses = excess_lengths(parameters, coordinates)
    for k, shape in enumerate(parameters.shapes):
        own = coordinates[shape.index]
        among = np.ix_(shape.index, shape.index)
        extreme = (excesses[k] > 0) | _too_thin(shape, own, parameters.places[k])
        rows |= {x.name: x for x in _of_shape(shape, own, covariance[among], extreme)}
    if vague := [row for row in rows.values() if row.is_vague]:
        listed = (
            f"{x.name} ({x.estimate:.3g} +- {x.standard_error:.2g})" for x in vague
        )
        warn(
            f"The data do not show {', '.join(listed)}. Set such a parameter from what "
            "you know and name it in fixed=, or take a model with fewer terms."
        )
    table = [(row.estimate, row.standard_error) for row in rows.values()]
    return pd.DataFrame(table, list(rows), ["estimate", "standard_error"], float)
