"""The targets of a kriging: the points or means at which each variable is wanted.

Arrays over the targets are (variable, target). Where the two are flattened into rows,
the targets run fastest. Variances and covariances are in the `units` of the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from ...core.mesh import Floats, Ints
from ...core.progress import steps
from ..covariances.structures import ObservedStructures
from ..kriging import Kriging
from ..on_mesh import sum_request
from .footprints import EqualFootprints, Footprints, SumsAtTargets
from .tiles import gaps_to_box


@dataclass(frozen=True, eq=False)
class Targets:
    """Some targets, with their prior variances and their covariances with the data."""

    kriging: Kriging
    centres: Floats
    """(dim, m)"""
    footprints: Sequence[Footprints]
    """One for each structure of the model."""
    terms: Floats
    """(m, p), the drift terms, averaged over each target."""
    prior: Floats
    """(variable, m), the variances before any data."""
    workers: int
    sparse: Sequence[csr_array] = ()
    """For each variable, the covariances (m, kept datum) that the footprints miss.

    They are those of a shared nugget, or the corrections of a coarse quadrature.
    """
    equalities: Ints | None = None
    """(3, n): the variable, the target and the datum wherever those two are equal."""
    error: float = 0.0
    """The error that quadrature leaves in a variance, as a share of the sill."""

    @property
    def count(self) -> int:
        return self.centres.shape[1]

    @property
    def are_alike(self) -> bool:
        """Whether all have one size and shape, so that a few can speak for the rest."""
        return isinstance(self.footprints[0], EqualFootprints)

    def take(self, which: Ints) -> Self:
        """Return some of the targets, without their `equalities`."""
        return replace(
            self,
            centres=self.centres.take(which, 1),
            footprints=[each.take(which) for each in self.footprints],
            terms=self.terms[which],
            prior=self.prior[:, which],
            sparse=[each[which] for each in self.sparse],
            equalities=None,
        )

    def stacked_terms(self) -> Floats:
        """Return the drift terms (variable * m, p)."""
        each = range(len(self.prior))
        return np.vstack([self.kriging.terms_of(i, self.terms) for i in each])

    def covariances(self, data: ObservedStructures, rows: Ints) -> Floats:
        """Return the covariances (variable * m, n) with the kept data in `rows`.

        `data` are the structures of just those data.
        """
        model = data.model
        each = zip(self.footprints, data.operators, strict=True)
        of_sites = (own.covariances(operator) for own, operator in each)
        if model.is_scalar:
            out = next(of_sites)[None]
        else:
            out = np.zeros((model.variable_count, self.count, rows.size))
            for own, sites, sills in zip(
                of_sites, data.sites, model.sills, strict=True
            ):
                own = own.take(sites, 1)
                for field, shares in zip(out, sills[:, data.variables], strict=True):
                    field += own * shares
        for field, sparse in zip(out, self.sparse, strict=False):
            if sparse.nnz:
                entries = sparse[:, rows].tocoo()
                field[entries.coords] += entries.data
        return out.reshape(len(out) * self.count, rows.size)

    def within_reach(self, data: ObservedStructures) -> np.ndarray:
        """Mark those of the kept `data` that may be correlated with any target."""
        marked = np.zeros(data.variables.size, bool)
        for own, operator, sites in zip(
            self.footprints, data.operators, data.sites, strict=True
        ):
            kernel = operator.kernel
            if not kernel.terms:
                return np.ones_like(marked)
            places = kernel.places(own.points)
            near = np.zeros(len(operator.places), bool)
            for term in kernel.terms:
                columns = term.places(places).T.copy()
                box = columns.min(axis=1), columns.max(axis=1)
                gaps = gaps_to_box(term.places(operator.places), *box)
                near |= gaps <= term.horizon**2
            marked |= np.logical_or.reduceat(near, operator.supports.starts[:-1])[sites]
        for sparse in self.sparse:
            marked[sparse.indices] = True
        return marked

    @cached_property
    def _sums(self) -> list[SumsAtTargets]:
        kriging = self.kriging
        request = partial(sum_request, workers=self.workers, single=False)
        operators = kriging.kept_structures.operators
        return [
            own.sums(partial(request, operator, kriging.system))
            for own, operator in zip(self.footprints, operators, strict=True)
        ]

    def fields(self, dual_weights: Floats, slopes: Floats | None = None) -> Floats:
        """Return the kriged fields (r, variable, m) of `dual_weights` (r, kept datum).

        With `slopes` (r, p), the drift is added.
        """
        kriging = self.kriging
        structures = kriging.kept_structures
        out = np.zeros((len(self.prior), len(dual_weights), self.count))
        for k in steps(range(len(self.footprints) if out.size else 0)):
            weights = structures.site_duals(k, dual_weights)
            weights = structures.operators[k].supports.spread(weights)
            out += self._sums[k](weights).reshape(out.shape)
        out /= kriging.model.units[:, None, None]
        for field, sparse in zip(out, self.sparse, strict=False):
            field += (sparse @ dual_weights.T).T
        if slopes is not None and slopes.size:
            for i, field in enumerate(out):
                field += kriging.terms_of(i, slopes) @ self.terms.T
        return out.swapaxes(0, 1)

    def meet(self, fields: Floats, values: Floats) -> None:
        """Set `fields` (r, variable, m) to the `values` (r, datum) at exact data."""
        if self.equalities is not None:
            variables, targets, data = self.equalities
            fields[:, variables, targets] = values[:, data]
