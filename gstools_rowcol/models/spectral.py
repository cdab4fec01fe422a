"""Spectral coefficients and moments of isotropic 2-D models, for the Bessel expansion.

On a circle of radius r, a field with covariance C is a Fourier series in the angle. The
spectral coefficient of order k is the variance of its k-th harmonic:

    b_k(r) = (2 / pi) int_0^pi C(2 r sin t) cos(2 k t) dt

Order 0 counts half, so that b_0 / 2 + b_1 + b_2 + ... = C(0).
"""

import math

import gstools as gs
import numpy as np
from scipy import special

from ..core.mesh import Floats, Ints
from ..methods.bessel.harmonics import coefficients, panel_edges
from .covariance import Covariance
from .step_spectrum import StepSpectrum


def radial_objection(covariance: Covariance) -> str | None:
    """Return why a covariance has no Bessel expansion, or None if it has one."""
    if covariance.dim != 2:
        return f"it needs a planar model with dim=2, not dim={covariance.dim}"
    return None if covariance.is_radial else "it needs a function of distance alone"


def _closed_form(term: Covariance, x: Floats, k: Ints) -> Floats | None:
    """Return b_k / var at radii x (n, 1), in length scales, from a closed form.

    Return None if the model has no form that is numerically stable there.
    """
    model = term.model
    if term.is_gaussian and x.max() < 1e4:
        return 2 * special.ive(k, 2 * x * x)
    if StepSpectrum in term.formulas:
        steps = zip(model.wavenumbers, model.weights, strict=True)
        return 2 * np.sum([p * special.jv(k, c * x) ** 2 for c, p in steps], axis=0)
    if gs.JBessel in term.formulas and model.nu in (0, 1):
        beside = model.nu * special.jv(k + 1, x) * special.jv(k - 1, x)
        return 2 * (special.jv(k, x) ** 2 - beside)
    return None


def coefficient_table(covariance: Covariance, radii: Floats, orders: Ints) -> Floats:
    """Return the spectral coefficients b_k(r), with the shape (radius, order)."""
    table = np.zeros((radii.size, orders.size))
    for term in covariance.terms:
        length = term.length
        closed = _closed_form(term, radii[:, None] / length, orders)
        if closed is None:
            pieces = panel_edges(term.at_distances, length, 2 * radii.max() or length)
            table += [coefficients(term.at_distances, pieces, r, orders) for r in radii]
        else:
            table += term.variance * closed
    # Rounding must not make a variance negative. Larger negative values stay visible.
    return np.where((table < 0) & (table > -1e-12 * covariance.variance), 0.0, table)


def spectral_moments(covariance: Covariance) -> tuple[float, float]:
    """Return the mean wavenumber and its mean square. A rough model gets infinities."""
    length = min(covariance.lengths)

    def rise_over_square(h: Floats) -> Floats:
        return (1 - covariance.at_distances(h) / covariance.variance) / h**2

    # cor(h) is the mean of J0(u h) over the wavenumbers u. (1 - J0(u h)) / h^2 tends to
    # u^2 / 4 at h = 0, which gives the mean square. Its integral over h is u.
    far, middle, near = 4 * rise_over_square(length * np.array([1e-2, 1e-3, 1e-4]))
    if abs(near - middle) < 1e-4 * near:
        second = near
    elif 0 < (ratio := (near - middle) / (middle - far)) < 0.9:
        second = near + (near - middle) * ratio / (1 - ratio)
    else:
        return math.inf, math.inf
    h = length * np.geomspace(1e-4, 1e6, 20_001)
    first = np.trapezoid(rise_over_square(h) * h, np.log(h)) + h[0] * second / 4
    return float(first), float(second)


def published_bound(covariance: Covariance, r: float, order: int) -> float:
    """Return the published bound on the error of a series that is cut after `order`.

    It is (r mu_1 / 2 + r^2 mu_2) / (pi order) at the radius r, relative to the
    variance, where mu_1 and mu_2 are the spectral moments.
    """
    first, second = spectral_moments(covariance)
    if r == 0 or order == 0:
        return math.inf if r else 0.0
    return (r * first / 2 + r * r * second) / (math.pi * order)
