"""The plot of a model's variograms over the experimental variograms of its data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import gstools as gs
import numpy as np

from ..conditioning.data.numbering import numbered
from ..conditioning.data.observations import Observations
from ..conditioning.data.samples import sample_numbers
from ..conditioning.kriging import Kriging
from ..conditioning.solvers.bounds import BoundedData
from ..conditioning.solvers.dense import DriftBasis
from ..core.arguments import check_positive, is_integer
from ..core.extras import require
from ..core.mesh import Floats
from ..core.noise import point_keys
from ..models.advected import Advected
from ..models.inspection import warps_space
from ..models.structures import Structures
from .parameters import Terms
from .survey import Survey
from .variograms import Column, variogram

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REACH = 2.5
"""The default longest lag, as a multiple of the lag at which the model's covariance has
fallen to a tenth."""
_CURVE_POINTS = 200
_DASHES = ("-", "--", ":")
"""The line styles of the axes differ, so that curves which coincide can all be seen."""


@dataclass(frozen=True, eq=False)
class _Axes:
    """The directions of the plot: the main axes of the term with the most variance."""

    model: gs.CovModel
    labels: list[str]
    parts: list[slice]
    """For each direction, its slice of the isotropic coordinates. On the globe, one
    slice holds all of space."""
    units: Floats
    """For each direction, the length in the user's units of one isotropic unit."""

    @classmethod
    def of(cls, survey: Survey) -> Self:
        terms = Terms.of(survey.model)
        variances = np.einsum("kii->ki", terms.matrices)
        shares = variances[:-1] / np.maximum(variances.sum(axis=0), 1e-300)
        largest = int(shares.sum(axis=1).argmax())
        model = terms.shapes[largest]
        frame = terms.frames[largest]
        space = model.dim - model.temporal
        ratios = np.r_[1, model.anis]
        parts = [slice(0, space)]
        labels = ["space"]
        if not warps_space(model):
            parts = [slice(k, k + 1) for k in range(space)]
            vectors = model.main_axes()[:space, :space].round(2) + 0
            labels = [f"along ({', '.join(map('{:g}'.format, x))})" for x in vectors]
        if model.temporal:
            parts = [*parts, slice(space, None)]
            labels = [*labels, "time"]
        return cls(frame, labels, parts, ratios[[part.start for part in parts]])

    def curves(self, structures: Structures, axis: int, lags: Floats) -> Floats:
        """Return the model's variograms (variable, variable, lag) along one direction.

        `lags` are in the user's units, and not made isotropic.
        """
        direction = self.model.main_axes()[self.parts[axis].start]
        if isinstance(self.model, Advected):
            direction = self.model.moving(direction, -1)[:, 0]
        model = structures.given
        return model.sill[..., None] - model.cov_spatial(np.outer(direction, lags))


def _columns(
    data: Observations, structures: Structures, axes: _Axes, workers: int
) -> dict[int, Column]:
    """Return the data of each variable, less their drift, at isotropic places.

    Bounded data are replaced by one random draw from the model.
    """
    values = data.values
    if data.bounds is not None:  # Dropping bounded data would narrow the spread.
        law = BoundedData(data, Kriging(data, workers).covariance, workers)
        values = law.sample(0, range(1), workers)[0]
    drift = DriftBasis(data.drift).white
    values = (values - drift @ (values @ drift)) * structures.deviations[data.variables]
    places = axes.model.isometrize(data.points).T
    samples = sample_numbers(data, numbered(point_keys(data.points))[0])
    owns = {int(i): data.variables == i for i in np.unique(data.variables)}
    return {i: Column(places[x], values[x], samples[x]) for i, x in owns.items()}


def _longest_lag(structures: Structures, axes: _Axes, places: Floats) -> float:
    """Return the default `max_dist`, which is at most 0.4 of the data's extent."""
    lags = np.linalg.norm(np.ptp(places, axis=0)) * np.geomspace(1e-4, 0.4, 200)
    curves = np.einsum("iin->in", axes.curves(structures, 0, lags))
    left = structures.given.sill.diagonal()[:, None] - curves
    felt = np.flatnonzero((left > 0.1 * left[:, :1]).any(axis=0))
    return float(min(_REACH * lags[felt.max(initial=0)], lags[-1]) or 1)


def plot_variogram(survey: Survey, max_dist: float | None, bins: int) -> "Figure":
    """Return the figure, with a panel for each variable and each pair of variables.

    A model in space and time gets a second set of panels, for lags in time.
    """
    if not (is_integer(bins) and bins > 0):
        raise ValueError(
            f"bins={bins!r} is no count of bins. Give a whole number >= 1."
        )
    axes = _Axes.of(survey)
    structures = survey.structures()
    columns = _columns(
        survey.observations(structures), structures, axes, survey.workers
    )
    if max_dist is None:
        places = np.vstack([column.places for column in columns.values()])
        max_dist = _longest_lag(structures, axes, places)
    # The bins are narrowest at short lags, which matter most.
    edges = check_positive("max_dist", max_dist) * np.linspace(0, 1, bins + 1) ** 1.5
    pyplot = require("matplotlib.pyplot", "plot")
    count = len(columns)
    timed = axes.model.temporal and len(axes.parts) > 1
    panel_sets = 2 if timed else 1
    size = (1.5 + 3 * count * panel_sets, 1 + 2.4 * count)
    figure = pyplot.figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(count, count * panel_sets)
    for row, (i, first) in enumerate(columns.items()):
        for place, (j, second) in enumerate([*columns.items()][: row + 1]):
            panels = [
                figure.add_subplot(grid[row, place + k * count])
                for k in range(panel_sets)
            ]
            sill = structures.given.sill[i, j]
            found = variogram(first, second, sill, axes.parts, edges)
            for k, (lags, values, pairs) in enumerate(found):
                panel = panels[-1 if axes.labels[k] == "time" else 0]
                unit = axes.units[k]
                along = unit * np.linspace(0, edges[-1], _CURVE_POINTS)
                curve = axes.curves(structures, k, along)[i, j]
                panel.plot(along, curve, f"C{k}{_DASHES[k % 3]}", label=axes.labels[k])
                areas = 6 + 30 * np.sqrt(pairs / pairs.max(initial=1))
                panel.scatter(unit * lags, values, areas, f"C{k}", alpha=0.7, lw=0)
            names = dict.fromkeys(structures.names[k] for k in (j, i))
            if not any(each.size for each in found):
                note = {
                    "ha": "center",
                    "transform": panels[0].transAxes,
                    "color": "0.4",
                }
                panels[0].text(0.5, 0.3, "too few pairs of data", **note)
            for panel in panels:
                panel.axhline(0, color="0.8", lw=0.8)
                panel.set_xlim(left=0)
                panel.set_xlabel("lag" if row == count - 1 else "")
                panel.set_ylabel("" if place else "variogram")
                if survey.is_of_several:  # A name is text, even with a $ in it.
                    panel.set_title(" and ".join(names), parse_math=False)
                if not row:
                    panel.legend(fontsize="small", loc="lower right")
    return figure
