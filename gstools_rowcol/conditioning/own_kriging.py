"""Conditioning on a user's subclass of ``gs.Krige`` that kriges in its own way.

We cannot see inside such a class, so we call it for its mean m and its variance v. A
field z from plain kriging, with mean m0 and variance v0, then becomes

    m + sqrt(v / v0) (z - m0)
"""

from dataclasses import dataclass
from typing import Self

import gstools as gs
import numpy as np

from ..core.accuracy import warn_accuracy
from ..core.mesh import Floats, Mesh
from ..core.pickling import State, shallow_copy
from ..fields.base import stock_positions
from .data.conditioning_data import ConditioningData

_HARMLESS = {"__init__", "__repr__", "__str__", "__getstate__", "plot", "set_condition"}
"""The methods of ``gs.Krige`` that can be overridden without changing the kriging."""
_STOCK = ("Simple", "Ordinary", "Universal", "ExtDrift", "Detrended")
_UNDERSTOOD = {
    ConditioningData,
    *gs.Krige.__mro__,
    *(getattr(gs.krige, name) for name in _STOCK),
}
"""The classes whose kriging we reproduce. A later GSTools may add others."""
_PAIRS_AT_ONCE = 1 << 24
"""GSTools holds a covariance for each node and datum of a chunk: 130 MB."""


def overrides(krige: gs.Krige) -> list[str]:
    """Return the methods of ``gs.Krige`` that a user's subclass has replaced."""
    kinds = type(krige).__mro__[:-1]
    own = [kind for kind in kinds if kind not in _UNDERSTOOD]
    found = {
        name
        for kind in own
        for name, value in vars(kind).items()
        if hasattr(gs.Krige, name) and (callable(value) or isinstance(value, property))
    }
    return sorted(found - _HARMLESS)


def without_fields(krige: gs.Krige) -> gs.Krige:
    """Return a shallow copy of a kriging object, without its stored fields."""
    twin = shallow_copy(krige)
    for key, value in vars(krige).items():
        if value is krige.field_names:  # Else the original loses them too.
            vars(twin)[key] = list(value)
    twin.delete_fields()
    return twin


@dataclass(frozen=True, eq=False)
class OwnKriging:
    """The mean and variance of a user's class, and the correction that gives them."""

    mean: Floats
    variance: Floats
    scale: Floats
    shift: Floats

    @classmethod
    def of(
        cls,
        krige: gs.Krige,
        mesh: Mesh,
        external: Floats,
        plain: tuple[Floats, Floats],
        own_options: State,
    ) -> Self:
        """Call the user's class on the mesh, with the `external` drift.

        `plain` is the kriging mean and variance without the user's changes.
        """
        twin = without_fields(krige)
        pos, mesh_type = stock_positions(mesh)
        twin.set_pos(pos, mesh_type)
        options = {"ext_drift": external} if len(external) else {}
        if mesh.size * krige.cond_no > _PAIRS_AT_ONCE:
            options["chunk_size"] = _PAIRS_AT_ONCE // krige.cond_no
        # As gs.CondSRF calls it.
        asked = {"only_mean": False, "return_var": True, "post_process": False}
        both = twin(
            mesh_type=mesh_type, store=[False, False], **asked, **options, **own_options
        )
        mean, variance = (np.reshape(values, mesh.shape) for values in both)
        scale = np.ones(mesh.shape)
        sill = krige.model.sill
        if np.nanmax(np.abs(variance - plain[1])) > 1e-5 * sill:
            np.divide(variance, plain[1], out=scale, where=plain[1] > 1e-12 * sill)
            warn_accuracy(
                f"{krige.name} overrides {', '.join(overrides(krige))}, and changes "
                "the kriging variance. The field has its mean, and its variance away "
                "from the data, but the correlations are those of plain kriging. "
                "Express the change through the model, cond_err or a drift to have "
                "them exact."
            )
        scale = np.sqrt(np.maximum(scale, 0))
        return cls(mean, variance, scale, mean - scale * plain[0])

    def apply(self, values: Floats, mesh: Mesh) -> None:
        """Correct fields (realization, ...) on the mesh, or on a window of it."""
        nodes = mesh.in_whole(np.arange(mesh.size)).reshape(mesh.shape)
        values *= self.scale.ravel()[nodes]
        values += self.shift.ravel()[nodes]
