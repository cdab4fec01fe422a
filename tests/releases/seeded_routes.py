"""A seeded call for every route, at a size that takes it. Rows are only added."""

from types import SimpleNamespace

import gstools as gs
import numpy as np
import xarray as xr
from stored_things import (
    ASSAYS,
    AXES,
    COARSE,
    CURVED,
    DATED,
    FIXED,
    HEIGHT,
    IN_TIME,
    METALS,
    MOVING,
    NODES,
    ON_THE_GLOBE,
    POINTS,
    ROUGH,
    SHAPES,
    SMOOTH,
    SURVEY,
    VALUES,
    models,
)

import gstools_rowcol as rc


def _srf(model, generator, **options):
    return lambda seed: rc.SRF(model, generator=generator, seed=seed, **options)


def _given(make, points):
    return lambda seed: make(seed).condition(points, VALUES)


_FAR = [5e5 + AXES[0], 4e6 + AXES[1]]
_KNOWN = models()
SMALL = {
    "rows": (_srf(SMOOTH, "RowColumn"), "structured", [_FAR]),
    "rows at points": (_srf(SMOOTH, "auto"), "unstructured", [POINTS]),
    "layers": (_srf(_KNOWN["RandomizedSimpson"], "RowColumn"), "structured", [AXES]),
    "randomized": (
        _srf(_KNOWN["RandomizedUniform"], "auto", mixture="randomized"),
        "structured",
        [AXES],
    ),
    "circulant": (_srf(ROUGH, "auto"), "structured", [_FAR]),
    "circulant with layers": (
        _srf(gs.Exponential(dim=2, len_scale=900), "auto"),
        "structured",
        [AXES],
    ),
    "waves": (_srf(_KNOWN["StepSpectrum"], "auto"), "structured", [AXES]),
    "first order": (_srf(_KNOWN["OrnsteinUhlenbeck"], "auto"), "structured", [AXES]),
    "second order": (_srf(_KNOWN["DampedOscillator"], "auto"), "structured", [AXES]),
    "polar": (_srf(rc.Spherical(len_scale=3), "auto"), "polar", [[0, 1, 2], 6]),
    "series": (_srf(SMOOTH, "BesselExpansion"), "unstructured", [POINTS]),
    "dense": (_srf(ROUGH, "auto"), "unstructured", [POINTS]),
    "stock": (_srf(ROUGH, "RandMeth", mode_no=20), "unstructured", [POINTS]),
    "rows with data": (_given(_srf(SMOOTH, "auto"), POINTS), "structured", [AXES]),
    "circulant with data": (_given(_srf(ROUGH, "auto"), NODES), "structured", [AXES]),
    "recursion with data": (
        _given(_srf(_KNOWN["OrnsteinUhlenbeck"], "auto"), POINTS),
        "structured",
        [AXES],
    ),
    "dense with data": (_given(_srf(ROUGH, "auto"), NODES), "unstructured", [POINTS]),
}


def _spread(dim, count, side):
    """Return scattered points. NumPy does not promise to keep its random streams."""
    return side * (np.outer(np.sqrt([2, 3, 5, 7][:dim]), np.arange(count) ** 2) % 1)


def _grid(*shape):
    return "structured", [[np.arange(float(count)) for count in shape]]


def _cloud(dim, count, side):
    return "unstructured", [_spread(dim, count, side)]


def _through(make, points, **options):
    values = np.sin(points.sum(axis=0) / 9)
    return lambda seed: make(seed).condition(points, values, **options)


def _bounded(make, points):
    values = np.where(np.arange(points.shape[1]) % 2, np.nan, 0.5)
    return lambda seed: make(seed).condition(points, values, upper=0)


def _used(make):
    def after_a_call(seed):
        field = make(seed)
        field(POINTS)
        return field

    return after_a_call


def _rows(model, **options):
    return _srf(model, "RowColumn", **options)


def _fft(model, **options):
    return _srf(model, "CirculantEmbedding", **options)


def _facies(model, wells=0, depth=0, **options):
    """Return facies, through vertical wells of layers some cells thick."""
    if wells:
        heads = np.repeat(3 * np.arange(wells) + 1.0, depth)
        depths = np.tile(np.arange(depth), wells)
        labels = np.digitize(np.sin(depths / 3 + heads / 5), [-0.5, 0.5])
        options.update(cond_pos=[heads, depths], cond_val=labels)
    return lambda seed: rc.SequentialIndicator(
        model, [0.35, 0.3, 0.35], seed=seed, **options
    )


def _gaussian(*len_scale):
    angles = [0.5, 0.3, 0.2, 0.1, 0.4, 0.6]
    return gs.Gaussian(dim=len(len_scale), len_scale=len_scale, angles=angles)


_EXPONENTIAL = gs.Exponential(dim=2, len_scale=[12, 5], angles=0.5)
_SPHERICAL = gs.Spherical(dim=2, len_scale=12)
_SOLID = gs.Exponential(dim=3, len_scale=[9, 6, 3], angles=[0.5, 0.3, 0.2])
_WAVES = rc.StepSpectrum(wavenumbers=[1, 2], weights=[3, 1], len_scale=8)
_UNEVEN = [np.geomspace(1, 300, 150), -(np.arange(90) ** 1.2)]
_CROWDED = np.hstack([_spread(2, 600, 9) + 10, _spread(2, 30, 40)])
_GRADED = np.hstack([_spread(2, 3000, 60), _spread(2, 1500, 3) + 20])
_LATTICE = np.array(np.divmod(np.arange(0, 6400, 11), 80), float)
_GLOBE = "structured", [[np.arange(-90, 91, 15), np.arange(0, 360, 20)]]
_GLOBE_DATA = np.array([[15, -30, 60], [20, 100, 340.0]])
_POLAR = "polar", [np.arange(12.0), 16]
LARGE = {
    "rows in tiles": (_rows(_gaussian(40, 15)), *_grid(900, 700)),
    "rows in float32": (
        _rows(_gaussian(40, 15), dtype="float32", tol=1e-5),
        *_grid(200, 300),
    ),
    "rows on uneven axes": (_rows(_gaussian(20, 8)), "structured", [_UNEVEN]),
    "rows on a line": (_rows(_gaussian(20)), *_grid(40_000)),
    "rows in 3-D": (_rows(_gaussian(12, 8, 5)), *_grid(40, 30, 20)),
    "rows in 4-D": (_rows(_gaussian(9, 8, 7, 6)), *_grid(5, 4, 3, 6)),
    "rows as white noise": (_rows(_gaussian(0.1, 0.1)), *_grid(30, 20)),
    "rows at crowded points": (_rows(_gaussian(20, 8)), *_cloud(2, 20_000, 100)),
    "rows at lone points": (_rows(_gaussian(2, 1, 1)), *_cloud(3, 40, 1e4)),
    "refined layers": (_rows(gs.Rational(dim=2, len_scale=30)), *_grid(300, 250)),
    "rough grid": (_rows(_EXPONENTIAL), *_grid(120, 90)),
    "rough grid in 3-D": (_rows(_SOLID), *_grid(20, 16, 12)),
    "rough section": (_rows(_SOLID), *_grid(20, 1, 12)),
    "rough grid with a body": (_rows(_SPHERICAL), *_grid(60, 50)),
    "rough grid with data": (
        _through(_rows(_EXPONENTIAL), _spread(2, 40, 50)),
        *_grid(60, 50),
    ),
    "rough grid with crowded data": (
        _through(_rows(_EXPONENTIAL), _CROWDED, cond_err=0.05),
        *_grid(40, 40),
    ),
    "rough points": (_rows(_EXPONENTIAL), *_cloud(2, 6000, 60)),
    "rough points in 1-D": (_rows(gs.Matern(dim=1, nu=0.8)), *_cloud(1, 3000, 40)),
    "rough points in 3-D": (_rows(_SOLID), *_cloud(3, 5000, 15)),
    "rough points in 4-D": (_rows(gs.Exponential(dim=4)), *_cloud(4, 1500, 2)),
    "rough graded points": (_rows(_EXPONENTIAL), "unstructured", [_GRADED]),
    "rough points with a body": (_rows(_SPHERICAL), *_cloud(2, 6000, 60)),
    "rough points with data": (
        _through(_rows(_EXPONENTIAL), _spread(2, 20, 31)),
        *_cloud(2, 2000, 30),
    ),
    "rough curved grid": (_rows(_KNOWN["Nested"]), "structured", [CURVED]),
    "rough globe": (_rows(ON_THE_GLOBE), *_GLOBE),
    "waves on rows": (_rows(_WAVES), *_grid(40, 30)),
    "waves by splines": (_rows(_WAVES), *_cloud(2, 3000, 60)),
    "waves at lone points": (_rows(_WAVES), *_cloud(2, 8, 400)),
    "circulant in tasks": (_fft(_EXPONENTIAL), *_grid(500, 400)),
    "circulant in 1-D": (_fft(gs.Spherical(dim=1, len_scale=30)), *_grid(500)),
    "circulant in 3-D": (_fft(_SOLID), *_grid(20, 16, 12)),
    "circulant on some nodes": (_fft(_SPHERICAL), "unstructured", [_LATTICE]),
    "circulant on a tilted grid": (
        _fft(_SPHERICAL),
        "unstructured",
        [np.array([[0.8, 0.6], [-0.6, 0.8]]) @ gs.generate_grid([range(30)] * 2)],
    ),
    "circulant with a period": (_fft(_SPHERICAL, period=[40, None]), *_grid(50, 30)),
    "circulant, nested": (_fft(_KNOWN["Nested"]), *_grid(30, 20)),
    "circulant with predictors": (
        _through(_fft(_SPHERICAL, tol=1e-8), _spread(2, 12, 33)),
        *_grid(40, 30),
    ),
    "circulant with kriging by FFT": (
        _through(_fft(_EXPONENTIAL), _LATTICE),
        *_grid(80, 80),
    ),
    "many data on the nodes": (
        _through(_fft(_EXPONENTIAL), gs.generate_grid([range(0, 130, 2)] * 2)),
        *_grid(130, 130),
    ),
    "many data between the nodes": (
        _through(_rows(_EXPONENTIAL), _spread(2, 4100, 160)),
        *_grid(160, 160),
    ),
    "recursion in tasks": (
        _srf(rc.OrnsteinUhlenbeck(len_scale=[40, 15]), "OURecursion"),
        *_grid(500, 400),
    ),
    "recursion on a line": (
        _srf(gs.Exponential(dim=1, len_scale=30), "OURecursion"),
        *_grid(40_000),
    ),
    "recursion on uneven axes": (
        _srf(rc.DampedOscillator(len_scale=9, damping=[0.3, 2]), "OURecursion"),
        "structured",
        [_UNEVEN],
    ),
    "recursion in 3-D": (
        _srf(rc.DampedOscillator(dim=3, len_scale=4), "OURecursion"),
        *_grid(20, 16, 12),
    ),
    "polar with predictors": (
        _through(_srf(_SPHERICAL, "BesselExpansion"), _spread(2, 6, 7)),
        *_POLAR,
    ),
    "series of an order": (_srf(ROUGH, "BesselExpansion", order=6), *_POLAR),
    "zonal": (_srf(ON_THE_GLOBE, "ZonalExpansion"), *_GLOBE),
    "zonal in time": (
        _srf(IN_TIME, "ZonalExpansion", time_unit="D"),
        "structured",
        [DATED],
    ),
    "zonal with data": (
        _through(_srf(ON_THE_GLOBE, "ZonalExpansion"), _GLOBE_DATA),
        *_GLOBE,
    ),
    "dense, by Cholesky": (_srf(_SPHERICAL, "DenseFactor"), *_cloud(2, 600, 60)),
    "dense, by its root": (_srf(SMOOTH, "DenseFactor"), *_cloud(2, 300, 20)),
    "stock with a nugget": (_srf(SMOOTH, "RandMeth", mode_no=20), *_grid(6, 5)),
    "stock on a second mesh": (
        _used(_srf(SMOOTH, "RandMeth", mode_no=20)),
        *_grid(6, 5),
    ),
    "facies": (_facies(_gaussian(12, 6), generator="RowColumn"), *_grid(60, 50)),
    "facies kept apart": (
        _facies(_EXPONENTIAL, generator="CirculantEmbedding", forbidden=[(0, 2)]),
        *_grid(60, 50),
    ),
    "facies through wells": (
        _facies(_EXPONENTIAL, 5, 30, generator="CirculantEmbedding"),
        *_grid(16, 30),
    ),
    "facies through wells, smooth": (
        _facies(gs.Gaussian(dim=2, len_scale=5), 3, 12, generator="RowColumn"),
        *_grid(12, 12),
    ),
    "facies through wells in blocks": (
        _facies(_EXPONENTIAL, 20, 50, generator="CirculantEmbedding", sweeps=2),
        *_grid(60, 50),
    ),
}


def _beside(model):
    return _srf(model, "InterpolatedEmbedding")


def _several(seed):
    sills = [[1, 0.6], [0.6, 2]]
    model = rc.Coregionalization(["a", "b"], [(_SPHERICAL, sills)], np.divide(sills, 9))
    field = rc.MultiSRF(model, generator="InterpolatedEmbedding", seed=seed)
    field = field.condition([[3, 20.5], [7, 11]], [[1, np.nan], [0, 2]], exact=True)
    return SimpleNamespace(structured=lambda *a, **k: field.structured(*a, **k).b)


def _bent(dim):
    model = gs.Exponential(dim, 1, [8, 4, 2][:dim])
    return _rows(rc.Nonstationary(model, angles=lambda x, *others: x / 9))


def _metals(condition, generator="InterpolatedEmbedding"):
    def zinc(seed):
        field = condition(rc.MultiSRF(METALS, generator=generator, seed=seed))
        return SimpleNamespace(structured=lambda *a, **k: field.structured(*a, **k).Zn)

    return zinc


def _metals_at(count, side, **options):
    points = _spread(2, count, side)
    table = {"Cd": np.sin(points[0] / 3), "Zn": np.cos(points[1] / 4)}
    table["Cd"][::3] = np.nan
    return _metals(lambda field: field.condition(points, table, **options))


def _downscaled(seed):
    model = gs.Spherical(dim=2, len_scale=4, nugget=0.2)
    field = _beside(model)(seed).condition(COARSE, support="cell")
    return field.condition(NODES, VALUES, exact=True)


def _downscaled_widely(seed):
    centres = np.arange(0.5, 130, 2)
    values = np.sin(np.add.outer(centres, 2 * centres) / 9)
    image = xr.DataArray(values, {"x": centres, "y": centres})
    return _fft(_EXPONENTIAL)(seed).condition(image, support="cell")


def _in_several_calls(seed):
    model = gs.Exponential(dim=2, len_scale=4, nugget=0.2)
    field = _rows(model)(seed).condition(NODES, VALUES, exact=True)
    field = field.condition(POINTS + 0.2, VALUES, 0.3).condition(POINTS, -VALUES)
    return field.condition(NODES[::-1], upper=1, exact=True)


def _fitted(seed):
    field = _rows(gs.Exponential(dim=2))(seed).condition(SURVEY, ASSAYS, unbiased=True)
    return field.fit_model(FIXED)


_LONG = gs.Matern(dim=2, nu=2.5, len_scale=2000)
SINCE_0_2_0 = {
    "interpolated data": (
        _through(_beside(_SPHERICAL), _spread(2, 40, 50)),
        *_grid(60, 50),
    ),
    "interpolated points in 3-D": (_beside(_SOLID), *_cloud(3, 900, 15)),
    "interpolated, crowded": (_beside(_EXPONENTIAL), "unstructured", [_GRADED]),
    "interpolated without a grid": (_beside(_SPHERICAL), *_cloud(2, 900, 400)),
    "bounds": (_bounded(_beside(_SPHERICAL), _spread(2, 12, 50)), *_grid(60, 50)),
    "means": (
        _through(_beside(_SPHERICAL), _spread(2, 12, 50), support=(3, 2)),
        *_grid(60, 50),
    ),
    "several variables": (_several, *_grid(30, 20)),
    "local shapes": (_through(_bent(2), _spread(2, 5, 20)), *_grid(20, 16)),
    "local shapes in a block": (_through(_bent(3), _spread(3, 4, 5)), *_grid(6, 5, 4)),
    "deep ladder": (_rows(_LONG), *_grid(40, 30)),
    "deep ladder at points": (_rows(_LONG), *_cloud(2, 50, 3)),
    "drift": (
        _through(_rows(ROUGH), _spread(2, 12, 5), drift=["linear", HEIGHT]),
        *_grid(6, 5),
    ),
    "bounds under an unknown mean": (
        lambda seed: _rows(ROUGH)(seed).condition(
            POINTS, lower=VALUES - 1, upper=VALUES, unbiased=True
        ),
        *_grid(6, 5),
    ),
    "several calls": (_in_several_calls, *_grid(6, 5)),
    "means of shapes": (
        lambda seed: _beside(ROUGH)(seed).condition(SHAPES, VALUES[:3]),
        *_grid(6, 5),
    ),
    "means of cells": (_downscaled, *_grid(6, 5)),
    "many cells": (_downscaled_widely, *_grid(130, 130)),
    "fitted": (_fitted, *_grid(12, 12)),
    "advected": (_rows(rc.Advected(MOVING, velocity=[2])), *_grid(20, 9)),
    "several variables alone": (_metals(lambda field: field), *_grid(9, 8)),
    "several variables with a drift": (
        _metals_at(20, 9, drift="linear", cond_err={"Cd": 0.1}),
        *_grid(9, 8),
    ),
    "several variables with bounds": (_metals_at(20, 9, upper=0), *_grid(9, 8)),
    "several variables with means": (_metals_at(9, 9, support=(1, 2)), *_grid(9, 8)),
    "several variables with cells": (
        _metals(lambda field: field.condition({"Cd": COARSE}, support="cell")),
        *_grid(6, 5),
    ),
    "several variables with many data": (_metals_at(2500, 90), *_grid(40, 30)),
}
SEEDED = {**SMALL, **LARGE, **SINCE_0_2_0}


def seeded(name):
    """Return the generator of a case, and some values of a few seeds and members."""
    make, method, arguments = SEEDED[name]
    sampled = [
        getattr(make(seed), method)(*arguments, realizations=range(0, 8, 7))
        for seed in ((0, 2**70) if name in SMALL else (3,))
    ]
    values = np.reshape(sampled, (2 * len(sampled), -1)).astype(float)
    if name in SMALL:
        values = values[:, ::4]
    else:
        # The sums notice a change at any node, and so at the edge of any tile.
        some = np.linspace(0, values.shape[1] - 1, 12).astype(int)
        weights = np.cos(np.arange(values.shape[1]) ** 2.0 % 1000)
        total = values @ weights / np.linalg.norm(weights)
        values = np.c_[values[:, some], total]
    return {"generator": sampled[0].generator, "values": values.tolist()}
