"""GSTools' mean, normalizer, trend and upscaling, applied in place."""

from typing import Any

import gstools as gs
import numpy as np
from gstools.field import Field
from gstools.tools.misc import eval_func

from ..sampling.mesh import Floats
from ..sampling.sampler import boxes


def _add(field: Field, values: Floats, term: Any) -> None:
    if callable(term) or np.any(term):
        values += eval_func(
            term,
            field.pos,
            field.dim,
            field.mesh_type,
            field.value_type,
            broadcast=True,
        )


def apply_mean_norm_trend(field: Field, values: Floats) -> None:
    """Turn raw values (realization, *field_shape) into the user's variable."""
    _add(field, values, field.mean)
    if type(field.normalizer) is not gs.normalizer.Normalizer:
        for box in boxes(values.shape):
            values[box] = field.normalizer.denormalize(values[box])
    _add(field, values, field.trend)


def processing_bytes(field: Field) -> int:
    """Return the scratch memory for each node: a function needs the point list."""
    return 16 * (field.dim + 1) * (callable(field.mean) or callable(field.trend))


def upscaling_factor(srf: gs.SRF, point_volumes: Any, size: int) -> Floats | None:
    """Return the factor, one or one for each node, that shrinks the variance."""
    volumes = np.asarray(point_volumes, dtype=np.float64).ravel()
    if volumes.size not in (1, size) or (volumes < 0).any():
        raise ValueError(
            f"point_volumes has {volumes.size} value(s), the least being "
            f"{volumes.min(initial=np.inf):g}. Give one volume >= 0, or one for each "
            f"of the {size} nodes."
        )
    if not volumes.any() or srf.model.sill == 0:
        return None
    return np.sqrt(srf.upscaling_func(srf.model, volumes) / srf.model.sill)
