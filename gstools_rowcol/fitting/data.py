"""The data as the likelihood takes them, each variable in units of its own spread."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import gstools as gs
import numpy as np
from scipy.sparse import csr_array

from ..conditioning.data.numbering import NONE, numbered
from ..conditioning.data.observations import Observations
from ..conditioning.data.samples import Samples
from ..conditioning.data.supports.supports import Supports
from ..conditioning.solvers.dense import DriftBasis
from ..core.accuracy import warn
from ..core.mesh import Floats, Ints
from ..models.coregionalization import Coregionalization
from ..models.pointwise import kernel_of
from ..models.structures import read_structures
from .survey import Survey

_LEAST_DATA = 5
_CHECKED_PATTERNS = 8
_DEPENDENT = 3e-4
"""In deviations. The search fails on variables that differ by a third of that."""
_FAR_MEAN = 2.5
"""In deviations of the data. A field that is fairly sampled hardly strays so far."""


@dataclass(frozen=True, eq=False)
class FitData:
    values: Floats
    """NaN where the `bounds` count."""
    bounds: Floats | None
    errors: Floats
    drift: Floats
    """(n, term), orthonormal."""
    variables: Ints
    sites: Ints
    supports: Supports
    """Those of the sites."""
    nugget: csr_array
    """(n, slot), the weights with which the data read it."""
    units: Floats
    """The spread of each variable."""

    @classmethod
    def read(
        cls,
        survey: Survey,
        names: tuple[str, ...],
        shape: gs.CovModel,
        bare: np.ndarray,
    ) -> Self:
        """The points that stand for any supports will suit `shape`.

        `bare` marks the variables whose nugget is held at 0.
        """
        structures = read_structures(Coregionalization(names, [shape]))
        data = survey.observations(structures, coarse=True)
        data = _without_twins(data, bare)
        sites, firsts = data.sites(0)
        units = np.array([_spread(data, i, survey, names) for i in range(len(names))])
        if firsts.size < 2:
            raise ValueError(
                "The data all lie at one place, and show no variogram. Give several."
            )
        _require_independent(data, sites, names)
        own = units[data.variables]
        supports = data.supports[0]
        kernel = kernel_of(structures.shapes[0], data.points.mean(axis=1))
        return cls(
            data.values / own,
            None if data.bounds is None else data.bounds / own,
            data.errors / own**2,
            DriftBasis(data.drift).white,
            data.variables,
            sites,
            supports.take(firsts),
            Samples.of(data, kernel).shared_matrix,
            units,
        )

    @cached_property
    def bounded(self) -> Ints:
        return np.flatnonzero(np.isnan(self.values))

    @cached_property
    def shares_nugget(self) -> np.ndarray:
        """(variable, variable), marks the pairs that have any sample in common."""
        marks = csr_array(np.eye(self.units.size)[self.variables])
        reads = marks.T @ self.nugget
        return np.asarray((reads @ reads.T).toarray() > 0)

    @property
    def log_units(self) -> float:
        """What the change of units has added to the log-likelihood."""
        counts = ~np.isnan(self.values) - np.square(self.drift).sum(axis=1)
        return float(counts @ np.log(self.units)[self.variables])


def _without_twins(data: Observations, bare: np.ndarray) -> Observations:
    """Drop a datum that repeats another with no error, which would be a certainty."""
    sites = data.sites(0)[0]
    errorless = (data.errors == 0) & (bare[data.variables] | ~data.has_nugget)
    pinned = (data.exact | errorless) & ~np.isnan(data.values)
    own = np.where(pinned, NONE, np.arange(sites.size))
    twins, firsts = numbered(sites, data.variables, own)
    for row in np.flatnonzero(np.abs(data.values - data.values[firsts[twins]]) > 0)[:1]:
        raise ValueError(
            f"The data {data.shown(firsts[twins[row]])} and {data.shown(row)} differ, "
            "and have no error. Average them, or fit a nugget, with exact=False."
        )
    return data if firsts.size == sites.size else data.take(firsts)


def _require_independent(
    data: Observations, sites: Ints, names: tuple[str, ...]
) -> None:
    """The likelihood has no maximum if some variables at a place determine another."""
    values = np.full((sites.max() + 1, len(names)), np.nan)
    values[sites, data.variables] = data.values
    kinds, examples = numbered(*np.isnan(values).T)
    for kind in np.argsort(np.bincount(kinds))[-_CHECKED_PATTERNS:]:
        present = np.flatnonzero(~np.isnan(values[examples[kind]]))
        shared = values[:, present][~np.isnan(values[:, present]).any(axis=1)]
        if present.size < 2 or len(shared) < _LEAST_DATA * present.size:
            continue
        shared -= shared.mean(axis=0)
        if not (norms := np.linalg.norm(shared, axis=0)).all():
            continue
        _, sizes, axes = np.linalg.svd(shared / norms, full_matrices=False)
        if sizes[-1] < _DEPENDENT:
            tied = [names[i] for i in present[np.abs(axes[-1]) > 100 * _DEPENDENT]]
            raise ValueError(
                f"The data of {tied} determine each other, as parts of a whole do, so "
                f"their likelihood has no maximum. Leave {tied[-1]!r} out of the "
                "model, and compute it from the fields of the others."
            )


def _spread(
    data: Observations, variable: int, survey: Survey, names: tuple[str, ...]
) -> float:
    """Return the root mean square about the drift, and check that there is any."""
    own = data.variables == variable
    values = data.values[own]
    drift = DriftBasis(data.drift[own]).white
    if data.bounds is not None:
        ends = np.ma.masked_invalid(data.bounds[:, own])
        values = np.where(np.isnan(values), ends.mean(axis=0).filled(0), values)
    name = f" of {names[variable]!r}" if survey.is_of_several else ""
    if values.size < _LEAST_DATA + drift.shape[1]:
        raise ValueError(
            f"There are {values.size} data{name}, and a fit needs at least "
            f"{_LEAST_DATA + drift.shape[1]}. Give more, or set the model yourself."
        )
    residuals = values - drift @ (drift.T @ values)
    if data.bounds is not None and np.isnan(data.values[own]).all():
        sides = np.isinf(data.bounds[:, own]).any(axis=1)
        if sides.all() and not np.ptp(values):  # One threshold shows no spread.
            return float(survey.structures().deviations[variable])
    if not residuals.std() > 1e-12 * np.abs(values).max():
        raise ValueError(
            f"The data{name} do not vary about their mean or drift, so they show no "
            "variogram. Give values that differ, or set the model yourself."
        )
    if abs(residuals.mean()) > _FAR_MEAN * residuals.std():
        warn(
            f"The data{name} lie {residuals.mean():.3g} from the field's mean, and "
            f"spread by only {residuals.std():.3g}. The fit takes that for a vast "
            "range and sill. Give the field its mean, or condition it with "
            "unbiased=True."
        )
    return float(np.sqrt(np.mean(residuals**2)))
