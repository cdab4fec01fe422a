"""The indicator covariances of a rule, and the fit of its latent length scales.

With P_ab(h) the probability of category a at x and category b at x + h, and p the
proportions, the indicator covariance and the indicator variogram are

    C_ab(h) = P_ab(h) - p_a p_b
    gamma_a(h) = (p_a(x) + p_a(x + h)) / 2 - P_aa(h)

The length scales are fitted to the data's experimental indicator variograms by weighted
least squares.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace

import gstools as gs
import numpy as np
from scipy.optimize import least_squares

from ..core.accuracy import warn_accuracy
from ..core.mesh import Floats, Ints
from ..models.inspection import spatial_covariance
from ..models.nonstationary import maps_in
from ..models.unwrapping import plain_model
from .rules.thresholds import Truncation
from .wells.placement import Labelled

_MOST_DATA = 3000
"""All pairs are formed, so more data are thinned to a fixed random subset."""
_PENALTY_WEIGHT = 1e-3
"""The weight of the penalty on a log length scale's distance from the common one.

A scale to which the misfit is less sensitive than this counts as undetermined.
"""


def _correlations(models: Sequence[gs.CovModel], lags: Floats) -> list[Floats]:
    """Return each model's correlation at `lags` (dim, n), which is 1 at lag zero."""
    same = ~lags.any(axis=0)
    correlations = (spatial_covariance(plain_model(x))(lags) / x.sill for x in models)
    return [np.where(same, 1.0, correlation) for correlation in correlations]


def require_lags(models: Sequence[gs.CovModel], job: str) -> None:
    """Refuse models that are not functions of a Cartesian lag."""
    if any(map(maps_in, models)):
        raise ValueError(
            f"{job} works with lags, and a model with maps is no function of the lag. "
            "Use a field of its stationary .model."
        )
    if any(model.latlon for model in models):
        raise ValueError(
            f"{job} works with Cartesian lags, and the model has latlon=True. Project "
            "the coordinates."
        )


def indicator_covariance(
    truncation: Truncation,
    models: Sequence[gs.CovModel],
    shares: Sequence[float],
    lags: Floats,
) -> Floats:
    """Return the indicator covariances (category, category, lag) at `lags` (dim, n)."""
    edges = truncation.edges(shares)
    correlations = _correlations(models, lags)
    table = np.zeros((len(shares), len(shares), lags.shape[1]))
    for a, b in zip(*np.nonzero(np.triu(np.outer(shares, shares))), strict=True):
        joint = truncation.joint((a, b), (edges, edges), correlations)
        table[a, b] = table[b, a] = joint - shares[a] * shares[b]
    return table


def _distance_bins(distance: Floats, edges: Floats | None) -> Ints:
    """Return the bin of each distance, or -1 if it lies in none.

    The default edges grow geometrically, up to the median distance.
    """
    if edges is None:
        ends = [min(0.1, 20 / distance.size), 0.5]
        near, far = np.quantile(distance[distance > 0], ends)
        edges = np.r_[0, np.geomspace(near, far, 14)]
    bins = np.searchsorted(edges, distance) - 1
    return np.where(bins < len(edges) - 1, bins, -1)


def _box_bins(lags: Floats) -> Ints:
    """Return the bin of each lag (dim, n), by its size along each main axis.

    Unlike bins of distance, these need no guess of the anisotropy.
    """
    bins = np.zeros(lags.shape[1], int)
    count = 9 if len(lags) < 3 else 6
    for lag in np.abs(lags):
        moved = lag[lag > 1e-9 * lag.max()]
        if moved.size:
            near = np.quantile(moved, 0.01)
            edges = np.geomspace(near, max(np.median(moved), near), count - 1)
            bins = bins * count + edges.searchsorted(lag)
    return bins


class _Variograms:
    """The experimental indicator variograms of the data, to compare with models."""

    def __init__(
        self,
        model: gs.CovModel,
        data: Labelled,
        shares: Floats,
        bin_edges: Floats | None,
        pairs_per_bin: int,
        *,
        anis: bool,
    ) -> None:
        rng = np.random.default_rng(0)
        rows = np.sort(rng.permutation(data.codes.size)[:_MOST_DATA])
        first, second = rows[np.array(np.triu_indices(rows.size, 1))]
        lags = data.points[:, first] - data.points[:, second]
        isotropic = model.isometrize(lags)
        bins = np.empty(0, int)
        if anis and bin_edges is None:
            bins = _box_bins(isotropic)
        elif lags.any():
            bins = _distance_bins(np.linalg.norm(isotropic, axis=0), bin_edges)
            main_axis = np.abs(isotropic).argmax(axis=0) if anis else 0
            bins = bins * len(lags) + main_axis
        groups = [np.flatnonzero(bins == b) for b in np.unique(bins[bins >= 0])]
        if len(groups) < 3 or np.unique(data.codes).size < 2:
            raise ValueError(
                f"The {data.codes.size} data fill {len(groups)} bins with "
                f"{np.unique(data.codes).size} label(s), and a fit needs 3 bins and 2 "
                "labels. Give more data, or other bin_edges."
            )
        self._present = np.flatnonzero(shares.any(axis=1))
        is_one = data.codes == self._present[:, None]
        differ = (is_one[:, first[g]] != is_one[:, second[g]] for g in groups)
        self._observed = np.array([pairs.mean(axis=1) / 2 for pairs in differ])
        # A bin's weight grows with its pairs, but only up to a cap. Short lags decide
        # the size of facies bodies, and the many long pairs share most of their data.
        weights = np.array([min(g.size, 4 * rows.size) ** 0.5 for g in groups])
        self._weights = weights[:, None] / np.linalg.norm(weights)
        # The model's variogram is averaged over a sample of each bin's pairs, with the
        # local proportions at their ends.
        count = max(pairs_per_bin // (3 if len(groups) > 50 else 1), 4)
        pairs = np.concatenate([rng.choice(g, count, g.size < count) for g in groups])
        self.lags = lags[:, pairs]
        self._ends = shares[:, first[pairs]], shares[:, second[pairs]]

    def misfit_under(
        self, truncation: Truncation
    ) -> Callable[[Sequence[gs.CovModel]], Floats]:
        """Return a function from latent models to weighted variogram residuals."""
        here, there = self._ends
        edges = truncation.edges(list(here)), truncation.edges(list(there))
        present = self._present.tolist()

        def misfit(models: Sequence[gs.CovModel]) -> Floats:
            correlations = _correlations(models, self.lags)
            both = [truncation.joint((k, k), edges, correlations, 10) for k in present]
            expected = (here + there)[present] / 2 - both
            expected = expected.reshape(len(present), len(self._observed), -1).mean(
                axis=2
            )
            return (self._weights * (expected.T - self._observed)).ravel()

        return misfit


def _scan(cost: Callable[[Floats], float], spans: Floats, *, anis: bool) -> Floats:
    """Return a starting point for the fit: the log of a factor on each axis's scale.

    A coarse search is needed, since the `cost` is flat far from its minimum. `spans`
    (dim, 2) holds the least and the greatest factor to try.
    """
    dim = len(spans)
    spans = np.log(spans)
    shares = np.linspace(0, 1, 10)
    if not anis:
        tried = np.linspace(spans.min(), spans.max(), 14)
        return min((np.full(dim, x) for x in tried), key=cost)
    best = spans.mean(axis=1)
    singles = np.eye(dim, dtype=bool)
    pairs = list(~singles) if dim > 2 else []
    for moved in [np.ones(dim, bool), *singles, *pairs, *singles]:
        if moved.any():
            logs = spans[:, 0] + np.outer(shares, spans[:, 1] - spans[:, 0])
            best = min([best, *np.where(moved, logs, best)], key=cost)
    return best


def fitted_models(
    truncation: Truncation,
    models: Sequence[gs.CovModel],
    data: Labelled,
    shares: Floats,
    bin_edges: Floats | None,
    *,
    anis: bool,
) -> list[gs.CovModel]:
    """Return copies of the latent models, with length scales fitted to the data.

    `shares` are the proportions (category, datum). One set of factors on the scales is
    first found for all fields together, and then refined for each.
    """
    count = 8 if truncation.correlation else 48
    variograms = _Variograms(models[0], data, shares, bin_edges, count, anis=anis)
    fitted = [deepcopy(model) for model in models]
    dim = models[0].dim

    def scaled(logs: Floats) -> list[gs.CovModel]:
        """Return the copies, with exp(`logs`) times the given length scales."""
        rows = np.broadcast_to(logs, (len(models), dim))
        for model, start, row in zip(fitted, models, rows, strict=True):
            model.len_scale = start.len_scale * np.exp(row[0])
            if anis:
                model.anis = start.anis * np.exp(row[1:] - row[0])
        return fitted

    lags = np.abs(models[0].isometrize(variograms.lags)) / models[0].len_scale
    seen = [lag[lag > 1e-9 * lags.max()] for lag in lags]
    spans = np.array([(x.min(), 2 * x.max()) if x.size else (1, 1) for x in seen])
    quick = variograms.misfit_under(replace(truncation, correlation=0))
    common = _scan(
        lambda logs: float(np.linalg.norm(quick(scaled(logs)))), spans, anis=anis
    )
    misfit = variograms.misfit_under(truncation)
    shape = len(models), dim if anis else 1

    def penalized(change: Floats) -> Floats:
        """Return the residuals, with a penalty on the `change` from the common fit.

        A scale that the data hardly constrain then stays near the one that suits all
        fields.
        """
        return np.r_[
            misfit(scaled(common + change.reshape(shape))), _PENALTY_WEIGHT * change
        ]

    best = least_squares(
        penalized, np.zeros(shape).ravel(), bounds=(-7, 7), xtol=1e-3, ftol=1e-5
    )
    unseen = (
        np.linalg.norm(best.jac[: -best.x.size], axis=0).reshape(shape)
        < _PENALTY_WEIGHT
    )
    if unseen.any():
        field, axis = np.argwhere(unseen)[0]
        along = f" along its axis {axis}" if anis else ""
        warn_accuracy(
            "The data say next to nothing about the length scale of latent field "
            f"{field}{along}. Set that one from what you know of the bodies."
        )
    return scaled(common + best.x.reshape(shape))
