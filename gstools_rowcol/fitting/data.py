"""The data of a fit, checked, and with each variable divided by its own spread.

A *site* is a distinct place and support. Several data may share one site, as the
variables of one sample do.
"""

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
"""The fewest data of a variable that a fit accepts, beyond one for each drift term."""
_CHECKED_PATTERNS = 8
"""How many of the commonest patterns of missing variables are tested for dependence."""
_DEPENDENT = 3e-4
"""Variables count as dependent if a combination of them varies by less than this, in
standard deviations. The search fails on variables that differ by a third of that."""
_FAR_MEAN = 2.5
"""The fit warns if the data's mean is this many of their standard deviations from the
field's mean. A field that is fairly sampled hardly strays so far."""


@dataclass(frozen=True, eq=False)
class FitData:
    """The n data of all variables, as the likelihood needs them, in their `units`."""

    values: Floats
    """(n,), NaN for a datum that is known only by its `bounds`."""
    bounds: Floats | None
    """(2, n), the lower and upper bounds. None if every datum has a value."""
    errors: Floats
    """(n,), the variances of the measurement errors."""
    drift: Floats
    """(n, term), an orthonormal basis of the drift terms."""
    variables: Ints
    """(n,), the index of each datum's variable."""
    sites: Ints
    """(n,), the index of each datum's site."""
    supports: Supports
    """The support of each site, as points with weights."""
    nugget: csr_array
    """(n, slot), each datum's nugget as weights on *slots*, which are independent
    vectors of white noise. The data of one sample share a slot."""
    units: Floats
    """The spread of each variable: its root mean square about the drift."""

    @classmethod
    def read(
        cls,
        survey: Survey,
        names: tuple[str, ...],
        shape: gs.CovModel,
        bare: np.ndarray,
    ) -> Self:
        """Return the data of `survey`, or raise if no model can be fitted to them.

        Supports are discretized into points that suit the model `shape`. `bare` marks
        the variables whose nugget is fixed at 0.
        """
        structures = read_structures(Coregionalization(names, [shape]))
        data = survey.observations(structures, coarse=True)
        data = _without_duplicates(data, bare)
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
        """The indices of the data that have bounds in place of a value."""
        return np.flatnonzero(np.isnan(self.values))

    @cached_property
    def shares_nugget(self) -> np.ndarray:
        """(variable, variable), marks the pairs that have any sample in common."""
        marks = csr_array(np.eye(self.units.size)[self.variables])
        reads = marks.T @ self.nugget
        return np.asarray((reads @ reads.T).toarray() > 0)

    @property
    def log_units(self) -> float:
        """The amount that dividing the data by `units` adds to the log-likelihood."""
        counts = ~np.isnan(self.values) - np.square(self.drift).sum(axis=1)
        return float(counts @ np.log(self.units)[self.variables])


def _without_duplicates(data: Observations, bare: np.ndarray) -> Observations:
    """Drop the duplicates among error-free data, and raise if their values differ.

    A duplicate would make the covariance matrix singular. `bare` marks the variables
    whose nugget is fixed at 0.
    """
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
    """Raise if one variable is a linear function of the others at the same sites.

    The likelihood then has no maximum.
    """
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
    """Return the root mean square of one variable's data about their drift.

    Raise if the data are too few or do not vary, and warn if they lie far from the
    field's mean. A bounded datum counts as the mean of its finite bounds.
    """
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
        # Data that are only above or below one threshold have no spread of their own.
        if sides.all() and not np.ptp(values):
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
