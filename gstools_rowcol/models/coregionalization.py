"""The linear model of coregionalization: C_ij(h) = sum_k B_k[i, j] rho_k(h).

Each structure k has a correlation function rho_k, its *shape*, and a positive
semi-definite matrix B_k of sills and cross sills.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any, TypeAlias

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..core.memory import require_memory
from ..core.mesh import Floats
from ..core.pickling import FORMAT, PickledByName, State, check_format
from ..core.signatures import documented, unannotated
from .inspection import check_model, describe
from .nonstationary import has_unread_variance, maps_in
from .sill_matrices import in_order_of, read_matrix

Structure: TypeAlias = gs.CovModel | tuple[gs.CovModel, ArrayLike]

_BYTES_PER_SILL = 100
"""Memory for one entry: matrices are checked as Python numbers, copied and factored."""


def _read_names(names: Sequence[str]) -> tuple[str, ...]:
    listed = [] if isinstance(names, str | set) or not np.iterable(names) else [*names]
    is_text = all(isinstance(name, str) and name for name in listed)
    if not (listed and is_text and len(set(listed)) == len(listed)):
        raise ValueError(
            f"The variables are {names!r}. Give a list of different names, each as "
            "text, such as ['Cd', 'Zn']."
        )
    return tuple(map(str, listed))


def _is_pair(entry: object) -> bool:
    """Tell whether `entry` is one (model, sills), and not a list of two structures."""
    return (
        isinstance(entry, tuple | list)
        and len(entry) == 2
        and isinstance(entry[0], gs.CovModel)
        and not (isinstance(entry[1], gs.CovModel) or _is_pair(entry[1]))
    )


def _read_structures(given: Any) -> list[tuple[gs.CovModel, Any]]:
    """Return (model, sills) for each structure. Sills that were not given are None."""
    entries = [given] if isinstance(given, gs.CovModel) or _is_pair(given) else given
    listed = [*entries] if np.iterable(entries) else []
    if not listed or not all(isinstance(x, gs.CovModel) or _is_pair(x) for x in listed):
        raise TypeError(
            f"The structures are {given!r}. Give a list of models, each alone or with "
            "its sills, as in [(gs.Exponential(dim=2), [[1, 0.5], [0.5, 1]])]."
        )
    return [(x, None) if isinstance(x, gs.CovModel) else (x[0], x[1]) for x in listed]


def of_unit_variance(model: gs.CovModel) -> gs.CovModel:
    """Return a copy of a model with variance 1 and no nugget.

    A model with a map of var that no call has read yet only loses its nugget.
    """
    shape = deepcopy(model)
    shape.nugget = 0.0
    if has_unread_variance(shape):
        return shape
    # Setting var on a GSTools sum of tiny variance would give its terms equal shares.
    if hasattr(shape, "vars"):
        shares = np.array(shape.vars) if shape.var else np.ones(len(shape.vars))
        shape.vars = list(shares / shares.sum())
    else:
        shape.var = 1.0
    return shape


def _check_models(models: Sequence[gs.CovModel]) -> None:
    """Raise unless the structures are valid, have no nugget, and share one space."""
    for number, model in enumerate(models):
        check_model(model)
        if model.nugget or (isinstance(model, gs.SumModel) and not len(model)):
            raise ValueError(
                f"Structure {number} has nugget={model.nugget:g}, and gives only a "
                "shape. Leave that out, and pass the nugget of all the variables as "
                "one matrix: Coregionalization(..., nugget=matrix)."
            )
    kinds = [(m.dim, m.latlon, m.temporal, m.geo_scale) for m in models]
    if len(set(kinds)) > 1:
        raise ValueError(
            f"The structures have (dim, latlon, temporal, geo_scale) = {kinds}, which "
            "must agree. Give each the same: GSTools' own models default to dim=3."
        )


class Coregionalization(PickledByName):
    r"""Several variables that share some structures, each with a matrix of sills.

    .. math::
       C_{ij}(h) = \sum_k B_k[i, j] \, \rho_k(h)

    Parameters
    ----------
    names : list of str
        The variables, in the order of each matrix's rows.
    structures : list of (CovModel, matrix), or of CovModel
        A model gives the shape and the geometry, so its own ``var`` does not count.
        Its matrix must be symmetric and positive semi-definite. A model alone starts
        from an equal share of unit variances and no correlation, for ``fit_model``.
    nugget : matrix, optional
        The covariance within one sample. One variance for each variable serves too.

    Attributes
    ----------
    models, sills, nugget
        Copies of the arguments, which may be changed between calls.

    Examples
    --------
    >>> short = gs.Spherical(dim=2, len_scale=5), [[0.5, 0.2], [0.2, 1]]
    >>> long = gs.Exponential(dim=2, len_scale=[60, 20]), [[0.5, 1.2], [1.2, 3]]
    >>> float(Coregionalization(["Cd", "Zn"], [short, long]).correlation[0, 1])
    0.7
    """

    @unannotated
    def __init__(
        self,
        names: Sequence[str],
        structures: Sequence[Structure],
        nugget: ArrayLike | None = None,
    ) -> None:
        self._names = _read_names(names)
        pairs = _read_structures(structures)
        count = len(self._names)
        require_memory(
            _BYTES_PER_SILL * (len(pairs) + 1) * count**2,
            f"A coregionalization of {count:,} variables",
            "It suits up to about 100. Simulate their leading principal components, or "
            "make the variable an axis of the model, such as time.",
        )
        unit = np.eye(count)
        _check_models([model for model, _ in pairs])
        self.models = [of_unit_variance(model) for model, _ in pairs]
        self.sills = [unit / len(pairs) if B is None else B for _, B in pairs]
        self.nugget: Any = 0.0 if nugget is None else nugget
        *self.sills, self.nugget = self.matrices()

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables."""
        return self._names

    def matrices(self) -> Floats:
        """Return a checked copy of the sill matrices, with the nugget matrix last.

        The shape is (structure + 1, variable, variable).
        """
        _check_models(self.models)
        names = self._names
        nugget = self.nugget
        if len(self.sills) != len(self.models):
            raise ValueError(
                f"There are {len(self.models)} models and {len(self.sills)} matrices "
                "of sills. Give one for each."
            )
        if isinstance(nugget, Mapping):
            if set(nugget) != set(names):
                raise ValueError(
                    f"nugget={nugget} needs one variance for each of {names}."
                )
            nugget = [nugget[name] for name in names]
        nugget = in_order_of(nugget, names, "The nugget")
        if np.array(nugget, object).shape in ((), (len(names),)):
            nugget = np.diag(np.broadcast_to(nugget, len(names))).tolist()
        sills = [
            read_matrix(B, names, f"The sill matrix of structure {k} ({model.name})")
            for k, (model, B) in enumerate(zip(self.models, self.sills, strict=True))
        ]
        return np.array([*sills, read_matrix(nugget, names, "The nugget matrix")])

    @property
    def sill(self) -> Floats:
        """The covariance of the variables at one place, with the nugget."""
        return self.matrices().sum(axis=0)

    @property
    def correlation(self) -> Floats:
        """The correlation of the variables at one place."""
        deviations = np.sqrt((sill := self.sill).diagonal())
        deviations[deviations == 0] = np.nan
        return sill / np.outer(deviations, deviations)

    @documented(pos="array: The lags (dim, n).")
    def cov_spatial(self, pos: ArrayLike) -> Floats:
        """Return the covariances (variable, variable, n) at some lags.

        As in GSTools, they hold no nugget, and lags on the globe are chords.
        """
        lags = np.reshape(np.asarray(pos, np.float64), (self.models[0].dim, -1))
        shapes = [of_unit_variance(m).cov_spatial(lags) for m in self.models]
        return np.einsum("kij,kn->ijn", self.matrices()[:-1], shapes)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Coregionalization)
            and (self.names, self.models) == (other.names, other.models)
            and np.array_equal(self.matrices(), other.matrices())
        )

    def __repr__(self) -> str:
        pairs = zip(self.models, self.sills, strict=False)
        listed = ", ".join(
            f"({describe(m)}, {np.asarray(B).tolist()})" for m, B in pairs
        )
        nugget = np.asarray(self.nugget).tolist()
        return f"Coregionalization({[*self.names]}, [{listed}], nugget={nugget})"

    def __getstate__(self) -> State:
        return {"format": FORMAT, "names": self._names, **self._parts()}

    def _parts(self) -> State:
        return {key: value for key, value in vars(self).items() if key != "_names"}

    def __setstate__(self, state: State) -> None:
        check_format(state)
        self._names = state["names"]
        vars(self).update({k: state[k] for k in state.keys() - {"format", "names"}})


def as_coregionalization(model: gs.CovModel) -> Coregionalization:
    """Return a model of one variable as a coregionalization with one structure."""
    sill = 1.0 if "var" in maps_in(model) else model.var
    return Coregionalization(["field"], [(of_unit_variance(model), sill)], model.nugget)
