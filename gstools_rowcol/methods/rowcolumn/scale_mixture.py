"""Scale mixtures of Gaussian correlations, as finite sums.

    cor(h) = E exp(-z h^2) ~ sum_k w_k exp(-z_k h^2)

`discretize` turns a distribution of the rate z, its *law*, into about a thousand
weighted points that are exact to rounding. `compress` cuts those down to the few terms,
or *layers*, that a tolerance needs. The finest layer has the highest rate.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.mesh import Floats, Values
from ...core.threads import runs

_LOG_REACH = 90.0
"""A law is cut this far to either side of its median, in log z."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_MOST_ATOMS = 1 << 20
"""The most values of a discrete law that are listed."""
_PANEL_WIDTH = 28.0
"""The range of log z that `compress` covers with one Gauss rule."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """The function ``sum(weights * exp(-rates * s))`` of s = h^2."""

    rates: Floats
    weights: Floats
    error: float = 0.0
    """A bound on the absolute difference from the function that the sum
    approximates."""

    def expect(self, kernel: Any, x: Values) -> Floats:
        """Return the weighted sum of ``kernel(x, z)`` over the rates z."""
        flat = np.ravel(x)
        out = np.empty(flat.size)
        for run in runs(flat.size, (1 << 17) // max(self.rates.size, 1)):
            out[run] = kernel(flat[run, None], self.rates) @ self.weights
        return out.reshape(np.shape(x))

    def __call__(self, s: Values) -> Floats:
        return self.expect(lambda s, z: np.exp(-s * z), s)

    def rise(self, s: Values) -> Floats:
        """Return the variogram at s = h^2, computed without cancellation."""
        return self.expect(lambda s, z: -np.expm1(-s * z), s)

    def __getitem__(self, which: Any) -> "Mixture":
        return Mixture(self.rates[which], self.weights[which])


def joined(parts: list[Mixture]) -> Mixture:
    """Return the sum of mixtures, finest layer first."""
    rates = np.concatenate([part.rates for part in parts])
    weights = np.concatenate([part.weights for part in parts])
    order = np.argsort(-rates, kind="stable")
    order = order[weights[order] > 0]
    return Mixture(rates[order], weights[order], sum(part.error for part in parts))


def _atoms(law: Any) -> Mixture:
    """Return the values of a discrete scipy.stats distribution, and their weights."""
    low, high = law.support()
    listed = getattr(getattr(law, "dist", law), "xk", None)
    if listed is not None:
        return Mixture(listed - listed[0] + low, getattr(law, "dist", law).pk)
    rates = low + np.arange(min(high - low + 1, 64))
    while law.sf(rates[-1]) > 1e-15:
        if rates.size >= _MOST_ATOMS:
            raise ValueError(
                f"The discrete distribution has over {_MOST_ATOMS} likely values. "
                "Give a continuous one in its place."
            )
        rates = low + np.arange(2.0 * rates.size)
    weights = law.pmf(rates)
    return Mixture(rates.astype(float), weights / weights.sum())


def discretize(law: Any) -> Mixture:
    """Return a scipy.stats distribution of z >= 0 as weighted points.

    Gauss-Legendre panels in log z are halved until the density accounts for the
    mass that the distribution function gives them, which finds kinks and spikes.
    """
    with np.errstate(all="ignore"):
        return joined([_atoms(law)] if hasattr(law, "pmf") else _panels(law))


def _panels(law: Any) -> list[Mixture]:
    """Return the weighted points of a continuous law, in parts: see `discretize`."""
    median = law.median()
    ends = np.clip(law.support(), *median * np.exp([-_LOG_REACH, _LOG_REACH]))
    edges = np.geomspace(ends[0], ends[1], int(np.log(ends[1] / ends[0]) / 1.25) + 2)
    parts = [Mixture(ends, np.array([law.cdf(ends[0]), law.sf(ends[1])]))]
    panels = np.array([edges[:-1], edges[1:]])
    while panels.size:
        below = law.cdf(panels)
        above = law.sf(panels)
        mass = np.where(below[1] < 0.5, below[1] - below[0], above[0] - above[1])
        width = np.log(panels[1] / panels[0])
        rates = panels[0, :, None] * np.exp(np.outer(width, (_NODES + 1) / 2))
        weights = law.pdf(rates) * rates * np.outer(width / 2, _WEIGHTS)
        weights = np.nan_to_num(weights, posinf=0.0) + 1e-300
        found = weights.sum(axis=1)
        tail = np.minimum(below[1], above[0])
        done = np.abs(found - mass) * width <= 1e-14 * tail + 1e-19
        # With so many panels unsettled, what is left is noise in the law's own code.
        done |= panels.shape[1] > 2000
        weights *= (mass / found)[:, None]
        keep = done & (mass > 1e-45)
        parts.append(Mixture(rates[keep].ravel(), weights[keep].ravel()))
        low, high = panels[:, ~done]
        middle = np.sqrt(low * high)
        panels = np.array([np.r_[low, middle], np.r_[middle, high]])
    return parts


def _gauss_rule(panel: Mixture, tol: float) -> Mixture:
    """Return a few layers with positive weights that are within `tol` of `panel`.

    They are a rational Gauss rule in x = sqrt(z): the eigenpairs of x on a Krylov space
    that gains a pole at the lag with the largest misfit. A polynomial rule needs twice
    as many layers. If no short rule is found, the panel is returned as it is.
    """
    top = panel.rates.max()
    mass = panel.weights.sum()
    lags = np.exp(np.arange(-4, np.log(top / panel.rates.min()) + 4, 0.08)) / top
    exact = panel(lags)
    x = np.sqrt(panel.rates)
    basis = np.sqrt(panel.weights / mass)[None]
    while len(basis) < min(x.size, 150):
        # Singular values keep the small rates more accurate than eigenvalues would.
        _, roots, vectors = np.linalg.svd((basis * np.sqrt(x)).T, full_matrices=False)
        rule = Mixture(roots**4, mass * vectors[:, 0] ** 2)
        misfit = np.abs(rule(lags) - exact)
        error = 1.2 * misfit.max()  # The peaks may lie between the tested lags.
        if error <= max(tol, 3e-14 * mass):
            return Mixture(rule.rates, rule.weights, error)
        vector = basis[-1] / (x + lags[misfit.argmax()] ** -0.5)
        for _ in range(2):
            vector -= basis.T @ (basis @ vector)
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    return panel


def compress(mixture: Mixture, tol: float) -> Mixture:
    """Return few layers, finest first, that are within `tol` at every lag.

    They depend on no mesh, so every window of a field is made of the same layers.
    """
    rates = np.maximum(mixture.rates, 1e-60)
    weights = mixture.weights
    # The tails are too light to matter, so they move in to the nearest rate kept.
    finer = np.cumsum(weights)
    coarser = np.cumsum(weights[::-1])[::-1]
    kept = (finer > tol / 8) & (coarser > tol / 8)
    rates = np.clip(rates, rates[kept].min(), rates[kept].max())
    rates, inverse = np.unique(rates, return_inverse=True)
    distinct = Mixture(rates, np.bincount(inverse, weights).astype(float))
    panel = np.log(rates[-1] / rates) // _PANEL_WIDTH
    numbers = np.unique(panel)
    share = 0.75 * tol / numbers.size
    layers = joined([_gauss_rule(distinct[panel == n], share) for n in numbers])
    return Mixture(layers.rates, layers.weights, layers.error + weights[~kept].sum())
