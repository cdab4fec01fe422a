"""The spectral coefficients of the Bessel expansion, as a labelled table.

On a circle of radius r, an isotropic field on the plane is a Fourier series in the
angle. With B the covariance, order k > 0 of that series has the variance

    b_k(r) = (2 / pi) * integral from 0 to pi of B(2 r sin t) cos(2 k t) dt

and order 0 has half of b_0(r).
"""

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .core.arguments import is_integer
from .core.memory import require_memory
from .labels.coordinates import as_axis, as_radii
from .labels.layout import DataArray, label_table
from .models.covariance import read_model
from .models.spectral import coefficient_table, radial_objection


def spectral_coefficients(
    model: gs.CovModel, r: ArrayLike, orders: ArrayLike
) -> DataArray:
    r"""Return the variance that each angular order holds on circles of radius `r`.

    .. math:: b_k(r) = \frac{2}{\pi} \int_0^\pi B(2 r \sin t) \cos(2 k t) \, dt,
       \qquad \tfrac12 b_0 + \sum_{k > 0} b_k = B(0)

    Parameters
    ----------
    model : CovModel
        Isotropic, with dim=2. B is its covariance, without the nugget.
    r : float or array
    orders : int or array of int
        The orders k, or a count of them from 0.

    Returns
    -------
    DataArray (r, order)

    Examples
    --------
    >>> b = spectral_coefficients(gs.Exponential(dim=2), [0, 1], 3)
    >>> b.sel(r=0).values
    array([2., 0., 0.])
    """
    covariance = read_model(model)
    objection = radial_objection(covariance)
    if not objection and (covariance.warp or covariance.local_terms):
        objection = "it needs a function of distance alone"
    if not objection and not covariance.is_isotropic:
        objection = f"it needs anis=1, not {covariance.model.anis[0]:g}"
    if objection:
        raise ValueError(
            f"spectral_coefficients cannot expand {model.name}: {objection}. Give an "
            "isotropic model with dim=2."
        )
    radii = as_radii(r, "r")
    if is_integer(orders):
        require_memory(32.0 * radii.size * orders, f"{orders} orders", "Ask for fewer.")
    k = as_axis(np.arange(orders) if is_integer(orders) else orders, "orders")
    bad = k[(k < 0) | (k > 1e6) | (k % 1 != 0)]
    if bad.size:
        raise ValueError(f"orders holds {bad[0]:g}. Give whole numbers from 0 to 1e6.")
    what = f"A table of {radii.size} x {k.size}"
    require_memory(32.0 * radii.size * k.size, what, "Ask for fewer.")
    table = coefficient_table(covariance, radii, k.astype(int))
    return label_table(
        table, "b", {"r": radii, "order": k.astype(int)}, covariance.description
    )
