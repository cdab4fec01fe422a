"""The covariances of the data under each structure of a coregionalization.

A structure is one term B_k C_k(h) of the model, and an `SRF` has just one. Data of
several variables often share their support. Each C_k is then evaluated once for each
distinct support, which is here called a *site*, and scaled by the sills B_k.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from ...core.mesh import Floats, Ints
from ..data.numbering import numbered
from ..data.observations import Observations
from ..model import KrigingModel
from .among_points import PointCovariance
from .among_variables import MixedCovariance, by_site, mixed
from .observation_operator import ObservationOperator


@dataclass(frozen=True, eq=False)
class ObservedStructures:
    """The data of all the variables, as one observation operator for each structure."""

    model: KrigingModel
    variables: Ints
    """The variable of each datum."""
    operators: Sequence[ObservationOperator]
    sites: Sequence[Ints]
    """For each structure, each datum's row in the operator."""

    @classmethod
    def of(cls, data: Observations, *, tables: bool = True) -> Self:
        """Without `tables`, covariances at points come from the model's own formula."""
        operators = []
        all_sites = []
        for k, shape in enumerate(data.model.shapes):
            centres = data.points
            supports = data.supports[k]
            sites: Ints = np.arange(data.count)
            if not data.model.is_scalar:
                sites, firsts = data.sites(k)
                centres = centres[:, firsts]
                supports = supports.take(firsts)
            operators.append(
                ObservationOperator.of(shape, centres, supports, tables=tables)
            )
            all_sites.append(sites)
        return cls(data.model, data.variables, operators, all_sites)

    def tabled(self) -> Self:
        """Return a copy that reads even small matrices from the kernels' tables."""
        operators = [
            replace(each, kernel=replace(each.kernel, tables_from=0))
            for each in self.operators
        ]
        return replace(self, operators=operators)

    def take(self, rows: Ints) -> Self:
        operators = []
        all_sites = []
        for operator, sites in zip(self.operators, self.sites, strict=True):
            own, firsts = numbered(sites[rows])
            operators.append(operator.take(sites[rows[firsts]]))
            all_sites.append(own)
        return type(self)(self.model, self.variables[rows], operators, all_sites)

    @property
    def leading(self) -> ObservationOperator:
        """The operator of the structure that decides which data are near."""
        return self.operators[self.model.leading]

    @property
    def points_in_means(self) -> int:
        """The points of the supports, counted over all structures. 0 without means."""
        if all(each.supports.are_points for each in self.operators):
            return 0
        return sum(each.supports.weights.size for each in self.operators)

    def among_the_data(self, workers: int) -> PointCovariance:
        """Return the covariances among the data, without the nugget."""
        parts = [operator.among_the_data(workers) for operator in self.operators]
        if self.model.is_scalar:
            return parts[0]
        return MixedCovariance.of(self.model, parts, self.sites, self.variables)

    def covariances(self, points: Floats, variables: Ints, workers: int) -> Floats:
        """Return the covariances (m, n) of `variables` at `points` with the data.

        The nugget is left out.
        """
        of_sites = (
            operator.covariances(operator.kernel.places(points), workers)
            for operator in self.operators
        )
        if self.model.is_scalar:
            return next(of_sites)
        out = np.zeros((variables.size, self.variables.size))
        for own, sites, sills in zip(
            of_sites, self.sites, self.model.sills, strict=True
        ):
            out += own.take(sites, 1) * sills[:, self.variables][variables]
        return out

    @cached_property
    def _gathers(self) -> list[csr_array]:
        count = self.model.variable_count
        return [by_site(sites, self.variables, count) for sites in self.sites]

    def site_duals(self, structure: int, dual_weights: Floats) -> Floats:
        """Return the weights that multiply one structure's covariances with its sites.

        `dual_weights` are (r, n). The result is (variable * r, site), with the members
        running fastest, and kriges each variable in the user's own unit.
        """
        if self.model.is_scalar:
            return dual_weights
        sills = self.model.units[:, None] * self.model.sills[structure]
        return np.vstack([*mixed(sills, self._gathers[structure], dual_weights)])
