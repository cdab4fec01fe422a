"""Cross-validation: each datum, or group of data, is kriged from the others.

No system is solved twice. With Q the inverse of the kriging matrix and a = Q z, leaving
out the group g gives

    residuals = inv(Q_gg) a_g,    their covariance = inv(Q_gg).

Many data are cut into *tiles* of near data, and each tile with its neighbours has its
own Q. Bounded data enter through the stand-in values and errors of `censoring.py`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.spatial import KDTree
from scipy.special import ndtr

from ..conditioning.covariances.among_data import DataCovariance
from ..conditioning.covariances.among_points import ALL
from ..conditioning.covariances.structures import ObservedStructures
from ..conditioning.data.checks import warn_of_far_mean
from ..conditioning.data.conditioning_data import sets_of
from ..conditioning.data.data_set import DataSet
from ..conditioning.data.observations import Observations
from ..conditioning.data.samples import Samples
from ..conditioning.solvers.dense import DriftBasis
from ..core.accuracy import warn
from ..core.memory import require_memory
from ..core.mesh import Floats, Ints
from ..core.progress import first_part, steps
from ..core.threads import blas_threads
from ..labels.axes import ModelAxes
from ..labels.by_datum import entries_of_data
from ..labels.layout import Dataset, label_rows
from ..labels.variables import for_each
from ..methods.at_data.candidate_nodes import spread_evenly
from .blocks import compact_groups
from .censoring import StandIns
from .likelihood import FLOOR
from .survey import Survey, text_of

EXACT_DATA = 10_000
"""Up to this many data, one inverse serves all. It takes ten seconds and 0.8 GB."""
_FEW_DATA = 1500
"""The most data that form a single tile while the stand-ins of bounded data settle. It
is lower than `EXACT_DATA`, since every sweep inverts the matrix anew."""
_DATA_IN_A_TILE = 250
_NEIGHBOURS = 750
"""The neighbours that are added to a tile, shared equally among the variables."""
_SWEEPS = 30
"""The most sweeps of expectation propagation for bounded data."""
_UNDETERMINED = 1e-9
"""If estimating the drift leaves less than this share of a datum's precision, the other
data do not determine the drift there."""
_CERTAIN = 10 * FLOOR
_CLASH = 1e-3
"""A residual above this contradicts a kriging variance below `_CERTAIN`, which is 0 but
for the jitter. Both are relative to the model's own spread."""

Tile = tuple[Ints, int]
"""The indices of some data, and how many of them, at the end, are to be validated.
Those before are their neighbours."""


def _tiles_of(
    members: Ints, others: Ints, places: Floats, variables: Ints
) -> Iterator[Tile]:
    """Cut `members` into tiles, each with neighbours of every variable in `others`."""
    kinds = [others[variables[others] == i] for i in np.unique(variables[others])]
    trees = [KDTree(places[rows]) for rows in kinds]
    for own in compact_groups(places, members, _DATA_IN_A_TILE) if members.size else ():
        near = []
        inside = KDTree(places[own])
        middle = places[own].mean(axis=0)
        for rows, tree in zip(kinds, trees, strict=True):
            wanted = _NEIGHBOURS // len(kinds)
            ranks = 1 + np.arange(min(3 * (wanted + own.size), rows.size))
            around = np.setdiff1d(rows[tree.query(middle, ranks)[1]], own)
            near.append(around[np.argsort(inside.query(places[around])[0])[:wanted]])
        yield np.concatenate([*near, own]), own.size


def _tiles(places: Floats, variables: Ints, groups: Ints, most: int) -> Iterator[Tile]:
    """Yield tiles that validate each datum once: a single one for up to `most` data."""
    each = np.arange(len(places))
    if each.size <= most:
        yield each, each.size
        return
    # A large group needs neighbours from outside it, since the data nearest to its
    # tiles are its own, and are left out with it.
    is_large = np.bincount(groups)[groups] > _DATA_IN_A_TILE
    yield from _tiles_of(each[~is_large], each, places, variables)
    for group in np.unique(groups[is_large]):
        own = groups == group
        yield from _tiles_of(each[own], each[~own], places, variables)


def _krige_left_out(
    matrix: Floats, values: Floats, drift: Floats, groups: Ints, count: int
) -> tuple[Floats, Floats]:
    """Return the kriging mean and variance of the last `count` data of one tile.

    Each is kriged from the data outside its group. The results are NaN where those do
    not determine the drift. `matrix` holds the covariances, and is overwritten.
    """
    diagonal = np.einsum("ii->i", matrix)
    diagonal *= 1 + FLOOR
    factor, failed = dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise ValueError(
            "Under this model some data determine others, or have no variance, so none "
            "can be left out. Give it a nugget, or average data that nearly coincide."
        )
    inverse = dtrtri(factor, lower=True, overwrite_c=True)[0]
    basis = DriftBasis(inverse @ drift).white
    white = inverse @ values
    pulls = (white - basis @ (white @ basis)) @ inverse
    of_drift = inverse.T @ basis
    simple = np.einsum("ki,ki->i", inverse, inverse)
    precision = simple - np.square(of_drift).sum(axis=1)
    variances = 1 / np.where(precision > _UNDETERMINED * simple, precision, np.nan)
    residuals = variances * pulls
    order = np.argsort(groups, kind="stable")
    for rows in np.split(order, 1 + np.flatnonzero(np.diff(groups[order]))):
        if rows.size > 1 and rows[-1] >= values.size - count:
            own = inverse[rows[0] :, rows]
            unit = np.sqrt(simple[rows])
            block = own.T @ own - of_drift[rows] @ of_drift[rows].T
            sizes, axes = np.linalg.eigh(block / np.outer(unit, unit))
            root = axes / unit[:, None] / np.sqrt(sizes if sizes[0] > 1e-13 else np.nan)
            residuals[rows] = root @ (pulls[rows] @ root)
            variances[rows] = np.square(root).sum(axis=1)
    return (values - residuals)[-count:], variances[-count:]


@dataclass(frozen=True, eq=False)
class _LeavingOut:
    """A function that kriges each datum from those outside its group, tile by tile.

    Given the values and the error variances of all data, it returns the kriging means
    and variances.
    """

    among: DataCovariance
    drift: Floats
    groups: Ints
    tiles: Sequence[Tile]
    workers: int

    def __call__(self, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
        out = np.empty((2, values.size))
        among = replace(self.among, measurement=errors)
        with blas_threads(self.workers):
            for rows, count in steps(self.tiles):
                matrix = among.take(rows).matrix(ALL, self.workers)
                own = values[rows], self.drift[rows], self.groups[rows]
                out[:, rows[-count:]] = _krige_left_out(matrix, *own, count)
        return out[0], out[1]


def _labels_of(
    groups: Any, sets: Sequence[DataSet], used: Ints, own: ModelAxes, of: str
) -> np.ndarray:
    """Return the group label of each row in `used`, from the user's `groups`.

    `sets` hold the data of one variable, and `of` names that variable in a message.
    """
    points = np.hstack([each.points for each in sets])
    image = sets[0].image if len(sets) == 1 else None
    # The index NO_ENTRY picks the None at the end.
    labels = np.r_[np.array(groups, object).ravel(), [None]]
    count = points.shape[1]
    if labels.size - 1 == used.size != count:
        points = points[:, used]
        image = None
        used = np.arange(used.size)
    entries = entries_of_data(groups, points, image, own, "groups")
    if entries.size != points.shape[1]:
        raise ValueError(
            f"groups has {entries.size} labels, and the data{of} have {count} rows. "
            "Give one for each row, or a dict of such by variable."
        )
    return labels[entries[used]]


def _read_groups(
    survey: Survey, data: Observations, names: Sequence[str], given: Any
) -> Ints:
    """Return the group number of each datum. One without a label is a group alone."""
    labels = np.full(data.variables.size, None, object)
    for i, own in enumerate(for_each(given, names, "groups", None)):
        if own is None or i not in survey.kriges:
            continue
        rows = np.flatnonzero(data.variables == i)
        of = f" of {names[i]!r}" if survey.is_of_several else ""
        sets = sets_of(survey.kriges[i])
        labels[rows] = _labels_of(own, sets, data.entries[rows], survey.axes, of)
    codes = pd.factorize(labels)[0]
    return np.where(codes < 0, codes.max() + 1 + np.arange(codes.size), codes)


def cross_validate(survey: Survey, groups: Any) -> Dataset:
    """Return the Dataset that `CheckedField.cross_validate` describes."""
    structures = survey.structures()
    workers = survey.workers
    data = survey.observations(structures)
    for variable, krige in survey.kriges.items():
        warn_of_far_mean(krige, data, variable)
    variables = data.variables
    count = data.variables.size
    codes = _read_groups(survey, data, structures.names, groups)
    require_memory(
        24.0 * count**2 if count <= EXACT_DATA else 0.0,
        f"Cross-validation of {count:,} data",
        "Take a window of them.",
    )
    observed = ObservedStructures.of(data)
    samples = Samples.of(data, observed.leading.kernel)
    among = DataCovariance.of(data, observed.among_the_data(workers), samples)

    def leaving_out(codes: Ints, most: int) -> _LeavingOut:
        tiles = [*_tiles(among.signal.places, variables, codes, most)]
        return _LeavingOut(among, data.drift, codes, tiles, workers)

    own = StandIns.of(data.values, data.errors, data.bounds)
    if own.rows.size:
        with first_part(0.8):
            own = own.settled(leaving_out(np.arange(count), _FEW_DATA), _SWEEPS)
    mean, variance = leaving_out(codes, EXACT_DATA)(own.values, own.errors)
    variance[own.rows] = (variance[own.rows] - own.variances).clip(0)
    if (lost := np.flatnonzero(np.isnan(variance))).size:
        warn(
            f"Without {data.name(lost[0])} and its group, the other data do not "
            f"determine the mean or the drift. So {lost.size:,} results are NaN."
        )
    units = structures.deviations[variables]
    residuals = data.values - mean
    for row in np.flatnonzero((variance < _CERTAIN) & (np.abs(residuals) > _CLASH))[:1]:
        raise ValueError(
            f"The datum {data.shown(row)} cannot be honoured: under this model other "
            "data at its place determine it, and they disagree. Average them, or allow "
            "for errors: a nugget or cond_err, with exact=False."
        )
    deviations = np.sqrt(np.maximum(variance, 1e-300))
    probability = ndtr(residuals / deviations)
    # A bounded datum gets a probability between those of its bounds. Spreading these
    # evenly over their intervals keeps the probabilities uniform under a good model.
    low, high = ndtr((own.bounds - mean[own.rows]) / deviations[own.rows])
    probability[own.rows] = low + (high - low) * spread_evenly(low.size, 1)[:, 0]
    columns = {
        "observed": units * data.values + data.means,
        "mean": units * mean + data.means,
        "variance": units**2 * variance,
        "probability": probability,
    }
    coords = dict(zip(survey.axes.names, data.points, strict=True))
    if "time" in coords:
        coords["time"] = survey.axes.clock.times(coords["time"])
    coords["row"] = data.entries
    if survey.is_of_several:
        coords["variable"] = np.array(structures.names, object)[variables]
    near = count if count <= EXACT_DATA else _DATA_IN_A_TILE + _NEIGHBOURS
    return label_rows(
        columns, coords, {"model": text_of(survey.model), "neighbourhood": near}
    )
