"""The data of `SRF.condition`. GSTools' kriging would refuse a separable model."""

from typing import Any

import gstools as gs
import numpy as np
from gstools.field import Field

from ..core.accuracy import warn
from ..core.mesh import Floats
from ..core.pickling import State
from ..labels.axes import ModelAxes
from ..labels.coordinates import as_numbers
from ..labels.dates import Clock, TimeUnit
from ..labels.geography import crs_of
from ..labels.inputs import Positions, UserArray
from ..labels.positions import read_points
from ..labels.raster import Raster, as_term


def prior_of(field: Field) -> State:
    return {
        key: getattr(field, key) for key in ("model", "mean", "normalizer", "trend")
    }


def plain_terms(prior: State) -> State:
    """Return the prior with its rasters as the DataArrays that they were."""
    return {k: v.array if isinstance(v, Raster) else v for k, v in prior.items()}


class SimpleKriging(Field):
    """Holds data under the names of ``gstools.Krige``."""

    clock = Clock()  # For the pickles of 0.1.0.
    crs: str | None = None
    default_field_names = gs.Krige.default_field_names
    unbiased, drift_functions, cond_ext_drift = False, (), np.empty(0)

    def __init__(
        self,
        prior: State,
        cond_pos: Positions,
        cond_val: UserArray,
        cond_err: UserArray,
        exact: bool,
        time_unit: TimeUnit = None,
        positions: tuple[Any, str] | None = None,
        unbiased: bool = False,
        crs: str | None = None,
    ) -> None:
        """`prior` holds the model, mean, normalizer and trend."""
        self.clock = Clock(time_unit)
        self.unbiased = bool(unbiased)
        model = prior["model"]
        own = ModelAxes.of(model, self.clock)
        terms = {key: as_term(prior[key], own, key) for key in ("mean", "trend")}
        super().__init__(**{**prior, **terms})
        if positions:
            self.set_pos(*positions)
        self.exact = bool(exact)
        self._given: list[Any] = [None] * 3
        self.set_condition(cond_pos, cond_val, cond_err=cond_err)
        self.crs = self.crs or crs

    def set_condition(
        self,
        cond_pos: Positions | None = None,
        cond_val: UserArray | None = None,
        *,
        cond_err: UserArray | None = None,
    ) -> None:
        """Replace the positions, values or errors. Rows with NaN are dropped."""
        given: tuple[Any, ...] = (cond_pos, cond_val, cond_err)
        both = zip(self._given, given, strict=True)
        pos, val, err = (old if new is None else new for old, new in both)
        own = ModelAxes.of(self.model, self.clock)
        points = read_points(pos, own, of_data=True).given
        values = as_numbers(val, "cond_val").astype(np.float64).ravel()
        nugget = err is None or (isinstance(err, str) and err == "nugget")
        errors = None if nugget else as_numbers(err, "cond_err").astype(float).ravel()
        sizes = {values.size} | ({errors.size} - {1} if errors is not None else set())
        if sizes != {points.shape[1]}:
            raise ValueError(
                f"There are {points.shape[1]} positions, and cond_val or cond_err has "
                f"{max(sizes - {points.shape[1]})} entries. Give one for each position."
            )
        if self.exact and not nugget:
            raise ValueError(
                "exact=True makes the field pass through the data, so they can have no "
                "cond_err. Leave one of the two out."
            )
        if cond_val is not None and (infinite := values[np.isinf(values)]).size:
            warn(
                f"cond_val holds {infinite[0]:g} in {infinite.size} place(s), as the "
                "logarithm of a zero does. Those rows are dropped, and so are the most "
                "extreme data. Give a finite value, such as half the detection limit."
            )
        known = np.isfinite(values) & ~np.isnan(points).any(axis=0)
        if cond_pos is not None:
            self.crs = crs_of(cond_pos)
        self._given = [points, values, errors]
        self.cond_pos, self.cond_val = points[:, known], values[known]
        self._errors = (
            None if errors is None else np.broadcast_to(errors, known.shape)[known]
        )

    def arguments(self) -> State:
        """Return those of the constructor, as of now."""
        data = dict(zip(("cond_pos", "cond_val", "cond_err"), self._given, strict=True))
        positions = None if self.pos is None else (self.pos, self.mesh_type)
        kind = {"exact": self.exact, "unbiased": self.unbiased}
        where = {"crs": self.crs, "time_unit": self.clock.unit, "positions": positions}
        return {"prior": plain_terms(prior_of(self)), **data, **kind, **where}

    @property
    def cond_err(self) -> float | Floats:
        return self.model.nugget if self._errors is None else self._errors

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError(
            "This object only holds the data of a conditioned field. Call that field's "
            "kriging_mean() and kriging_variance()."
        )
