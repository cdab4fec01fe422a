"""GSTools' transformations, applied to each member of an ensemble by itself."""

import inspect
import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

import gstools as gs
import numpy as np
from gstools.field import Field

from ..core.accuracy import warn
from ..core.mesh import Floats
from ..models.nonstationary import maps_in

_OF_THE_SILL = ("zinnharvey", "force_moments", "uniform", "arcsin", "uquad")
"""The endings of the names of transformations that use the model's sill."""


@dataclass(frozen=True)
class Transformation:
    """A request to transform a stored field, with the arguments of ``transform``."""

    method: str
    field: str
    process: bool
    options: dict[str, Any]

    @property
    def _takes_the_sill(self) -> bool:
        """Whether the transformation assumes one variance for the whole field."""
        function = self.options.get("function")
        name = getattr(function, "__name__", self.method)
        if name == "binary":
            return any(self.options.get(key) is None for key in ("upper", "lower"))
        rule = self.options.get("thresholds")
        return name.endswith(_OF_THE_SILL) or (
            isinstance(rule, str) and rule == "equal"
        )

    def apply(self, owner: Field, members: Floats) -> Floats:
        """Return the transformed `members` (realization, ...) of the field `owner`.

        A warning that several members raise is given once, with its count.
        """
        if self._takes_the_sill and "var" in maps_in(owner.model):
            raise ValueError(
                "This transformation takes one variance, and the model has a map of "
                "var. Transform a field without that map, and scale the result."
            )
        one = Field(
            owner.model, owner.value_type, owner.mean, owner.normalizer, owner.trend
        )
        one.set_pos(owner.pos, owner.mesh_type)
        values = np.empty_like(members)
        with warnings.catch_warnings(record=True, action="always") as caught:
            for number, member in enumerate(members):
                # A copy, since GSTools removes the trend in place.
                one.post_field(member.copy(), process=False)
                values[number] = one.transform(
                    self.method, store=False, process=self.process, **self.options
                )
        kinds = {(w.category, w.filename, w.lineno): w for w in caught}
        counts = Counter((w.category, w.filename, w.lineno) for w in caught)
        for key, warning in kinds.items():
            times = f" ({counts[key]} times, in {len(members)} realizations)"
            suffix = times if counts[key] > 1 else ""
            warn(f"{warning.message}{suffix}", warning.category)
        return values


def stock_transformation(owner: Field) -> Transformation | None:
    """Return the transformation that ``gs.transform`` is applying to `owner`, or None.

    GSTools' functions read a stored array, transform it as one field, and post it back,
    which would be wrong for an ensemble. They offer no hook in between, so their
    arguments are read from the call stack. Call this only directly from a method that
    ``gs.transform.apply_function`` calls.
    """
    frame = inspect.currentframe()
    caller = frame and frame.f_back and frame.f_back.f_back
    if not caller or caller.f_code is not gs.transform.apply_function.__code__:
        return None
    given = caller.f_locals
    if given["fld"] is not owner:
        return None
    options = {key: given[key] for key in ("function", "keep_mean")} | given["kwargs"]
    return Transformation("function", given["field"], given["process"], options)
