"""The indicator covariance of a rule, and the fit of its latent length scales."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import gstools as gs
import numpy as np
from scipy.optimize import least_squares

from ..generators.facies_data import Labelled
from ..sampling.facies.truncation import Truncation
from ..sampling.mesh import Floats, Ints

_MOST_DATA = 3000


def _correlations(models: Sequence[gs.CovModel], lags: Floats) -> list[Floats]:
    same = ~lags.any(axis=0)
    return [
        np.where(same, 1.0, model.cov_spatial(lags) / model.sill) for model in models
    ]


def require_planar(model: gs.CovModel, job: str) -> None:
    if model.latlon:
        raise ValueError(
            f"{job} works with planar lags, and the model has latlon=True. Project the "
            "coordinates."
        )


def indicator_covariance(
    truncation: Truncation,
    models: Sequence[gs.CovModel],
    shares: Sequence[Any],
    lags: Floats,
) -> Floats:
    """Return the covariances (category, category, lag)."""
    edges, correlations = truncation.edges(shares), _correlations(models, lags)
    table = np.zeros((len(shares), len(shares), lags.shape[1]))
    for a, b in zip(*np.nonzero(np.triu(np.outer(shares, shares))), strict=True):
        joint = truncation.joint((a, b), (edges, edges), correlations)
        table[a, b] = table[b, a] = joint - shares[a] * shares[b]
    return table


def _bins(
    model: gs.CovModel, lags: Floats, bin_edges: Floats | None, directed: bool
) -> Ints:
    """Return the bin of each lag, by distance and by its nearest main axis, or -1."""
    isotropic = model.isometrize(lags)
    distance = np.linalg.norm(isotropic, axis=0)
    if bin_edges is None:
        near, far = np.quantile(
            distance[distance > 0], [min(0.1, 20 / distance.size), 0.5]
        )
        bin_edges = np.r_[0, np.geomspace(near, far, 14)]
    bins = np.searchsorted(bin_edges, distance) - 1
    direction = np.abs(isotropic).argmax(axis=0) * directed
    return np.where(
        (bins >= 0) & (bins < len(bin_edges) - 1), bins * len(lags) + direction, -1
    )


def fitted_models(
    truncation: Truncation,
    models: Sequence[gs.CovModel],
    data: Labelled,
    shares: Floats,
    bin_edges: Floats | None,
    anis: bool,
) -> list[gs.CovModel]:
    """Return copies of the models, fitted. `shares` is (category, datum)."""
    rng = np.random.default_rng(0)
    rows = np.sort(rng.permutation(data.codes.size)[:_MOST_DATA])
    first, second = rows[np.array(np.triu_indices(rows.size, 1))]
    lags = data.points[:, first] - data.points[:, second]
    bins = _bins(models[0], lags, bin_edges, anis) if lags.any() else np.empty(0, int)
    groups = [np.flatnonzero(bins == b) for b in np.unique(bins[bins >= 0])]
    if len(groups) < 3 or np.unique(data.codes).size < 2:
        raise ValueError(
            f"The {data.codes.size} data fill {len(groups)} bins with "
            f"{np.unique(data.codes).size} label(s), and a fit needs 3 bins and 2 "
            "labels. Give more data, or other bin_edges."
        )
    present = np.flatnonzero(shares.any(axis=1))
    is_one = data.codes == present[:, None]
    observed = np.array(
        [(is_one[:, first[g]] != is_one[:, second[g]]).mean(axis=1) / 2 for g in groups]
    )
    # Short lags decide the size of bodies, and long ones share most of their data.
    weights = np.array([g.size**0.25 for g in groups])
    weights /= np.linalg.norm(weights)

    # The model is averaged over real pairs, with the proportions at their ends.
    count = 8 if truncation.correlation else 48
    pairs = np.concatenate(
        [rng.choice(g, count, replace=g.size < count) for g in groups]
    )
    ends = shares[:, first[pairs]], shares[:, second[pairs]]
    edges = truncation.edges(list(ends[0])), truncation.edges(list(ends[1]))
    fitted = [deepcopy(model) for model in models]

    def misfit(logs: Floats) -> Floats:
        logs = np.broadcast_to(logs, (len(models), models[0].dim))
        for model, start, row in zip(fitted, models, logs, strict=True):
            model.len_scale = start.len_scale * np.exp(row[0])
            model.anis = start.anis * np.exp(row[1:] - row[0])
        correlations = _correlations(fitted, lags[:, pairs])
        both = [
            truncation.joint((k, k), edges, correlations, 10) for k in present.tolist()
        ]
        expected = ((ends[0] + ends[1])[present] / 2 - both).reshape(
            len(present), -1, count
        )
        return (weights[:, None] * (expected.mean(axis=2).T - observed)).ravel()

    reach = np.linalg.norm(models[0].isometrize(lags[:, pairs]), axis=0)
    tries = np.log(
        np.geomspace(reach.min() / 3, reach.max() * 3, 12) / models[0].len_scale
    )
    common = min(tries, key=lambda log: np.linalg.norm(misfit(log)))
    shape = len(models), models[0].dim if anis else 1

    def tethered(change: Floats) -> Floats:
        """A scale that the data hardly see stays near the one that suits all."""
        return np.r_[misfit(common + change.reshape(shape)), 1e-3 * change]

    best = least_squares(
        tethered, np.zeros(shape).ravel(), bounds=(-7, 7), xtol=1e-3, ftol=1e-5
    )
    tethered(best.x)
    return fitted
