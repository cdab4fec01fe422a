"""The results, models and fields that each release stores. Rows are only added."""

import geopandas
import gstools as gs
import numpy as np
import shapely
import xarray as xr
from scipy import stats

import gstools_rowcol as rc

AXES = [np.arange(6.0), np.arange(5.0)[::-1]]
POINTS = np.array([[0.3, 3.5, 1.7, 5, 4.2], [0.6, 2.1, 3.4, 2, 0.1]])
NODES = np.array([[0, 3, 1, 5, 4.0], [0, 2, 4, 2, 0]])
VALUES = np.array([0.5, 1.2, 1.1, 0.3, 2.0])
SHARES = {"sand": 0.3, "grès fin": 0.4, 7: 0.3}
LABELS = ["sand", "grès fin", 7, 7, "grès fin"]
TEMPLATE = xr.DataArray(
    np.zeros((5, 6)),
    {"northing": ("northing", AXES[1], {"units": "m"}), "easting": AXES[0], "crs": 0},
    ("northing", "easting"),
    attrs={"grid_mapping": "crs"},
)
SMOOTH = rc.RotatedGaussian(var=2, len_scale=[9, 5], angles=0.5, nugget=0.1)
ROUGH = gs.Exponential(dim=2, len_scale=[3, 1.5], angles=0.5)
ON_THE_GLOBE = gs.Exponential(latlon=True, len_scale=0.4)
IN_TIME = gs.Gaussian(latlon=True, temporal=True, len_scale=0.4, anis=[1, 1, 5])
DATED = xr.Dataset(
    coords={
        "time": np.array(["2024-02-28", "2024-03-01"], "datetime64[ns]"),
        "lat": [60, 0, -30],
        "lon": np.arange(0, 360, 90),
    }
)
CURVED = xr.Dataset(
    coords={
        "x": (("row", "col"), np.add.outer(0.2 * AXES[1], AXES[0])),
        "y": (("row", "col"), np.add.outer(AXES[1], 0.02 * AXES[0] ** 2)),
    }
)
HEIGHT = xr.DataArray(
    np.add.outer(np.sqrt(np.arange(7.0)), np.cos(np.arange(6.0))),
    {"x": np.arange(7), "y": np.arange(6)},
)
COARSE = HEIGHT[:6, :4].coarsen(x=3, y=2).mean()
SHAPES = geopandas.GeoSeries(
    [shapely.box(0, 0, 2, 1), shapely.LineString([(1, 3), (4, 2)]), shapely.Point(5, 4)]
)
SURVEY = np.outer([np.sqrt(2), np.sqrt(3)], np.arange(60) ** 2) % 1 * 12
ASSAYS = np.sin(SURVEY[0]) * np.cos(SURVEY[1]) + np.cos(np.arange(60) ** 2) / 4
FIXED = ["anis", "angles", "nugget"]
SILLS = np.array([[1, 0.6], [0.6, 2]])
METALS = rc.Coregionalization(
    ["Cd", "Zn"],
    [(ROUGH, SILLS), (rc.Spherical(len_scale=2), np.diag([0.3, 0.1]))],
    SILLS / 9,
)
MOVING = gs.Exponential(spatial_dim=1, temporal=True, len_scale=[3, 5])
BENT = rc.Nonstationary(ROUGH, var=2 + HEIGHT, angles=HEIGHT / 3)


def models():
    shape = {"var": 2, "len_scale": [3, 2], "angles": 0.5}
    return {
        "RotatedGaussian": rc.RotatedGaussian(**shape),
        "RandomizedUniform": rc.RandomizedUniform(lower=0.2, **shape),
        "RandomizedSimpson": rc.RandomizedSimpson(lower=0.1, **shape),
        "RandomizedExponential": rc.RandomizedExponential(upper=3, **shape),
        "RandomizedGaussian": rc.RandomizedGaussian(
            distribution=stats.uniform(1, 2), **shape
        ),
        "Spherical": rc.Spherical(**shape),
        "DampedCosine": rc.DampedCosine(omega=0.7, **shape),
        "StepSpectrum": rc.StepSpectrum(wavenumbers=[1, 2], weights=[3, 1], **shape),
        "OrnsteinUhlenbeck": rc.OrnsteinUhlenbeck(len_scale=[3, 2]),
        "DampedOscillator": rc.DampedOscillator(damping=[0.3, 2]),
        "SumModel": rc.RotatedGaussian(len_scale=4) + rc.Spherical(len_scale=2),
        "Nested": rc.Nested(rc.Spherical(len_scale=2), ROUGH, nugget=0.1),
        "Nonstationary": BENT,
    }


def bounded():
    srf = rc.SRF(ROUGH, normalizer=gs.normalizer.LogNormal, seed=12)
    return srf.condition(POINTS, [0.5, np.nan, 1.1, np.nan, 2], lower=0.1, upper=0.4)


def fitted():
    field = rc.SRF(gs.Exponential(dim=2), seed=13)
    return field.condition(SURVEY, ASSAYS, unbiased=True).fit_model(FIXED)


def metals():
    field = rc.MultiSRF(METALS, {"Zn": 3}, trend={"Cd": HEIGHT}, seed=14)
    table = {"Cd": [0.5, np.nan, 1.1, 0.3, 2], "Zn": VALUES + 2}
    field = field.condition(POINTS, table, exact=True, upper={"Cd": 1.5})
    return field.condition({"Zn": COARSE + 2}, support="cell", unbiased=True)


def facies(**options):
    return rc.SequentialIndicator(
        [gs.Gaussian(dim=2, len_scale=5, nugget=0.02)],
        SHARES,
        forbidden=[("sand", 7)],
        cond_pos=NODES,
        cond_val=LABELS,
        seed=5,
        **options,
    )


def results():
    krige = gs.krige.Ordinary(ROUGH, NODES, VALUES)
    return {
        "srf": rc.SRF(SMOOTH, seed=2**70).structured(TEMPLATE, realizations=2),
        "conditioned": rc.CondSRF(krige, seed=3).structured(AXES),
        "facies": facies(mask=np.add.outer(*AXES) < 8).structured(AXES),
        "dated": rc.SRF(IN_TIME, seed=4, time_unit="D").structured(DATED),
        "curved": rc.SRF(models()["Nested"], seed=5).structured(CURVED, realizations=2),
        "periodic": rc.SRF(ROUGH, seed=6, period=[60, None]).structured(AXES),
        "bounded": bounded().structured(AXES, realizations=2),
        "bent": rc.SRF(BENT, seed=15).structured(AXES),
        "metals": metals().structured(AXES, realizations=2),
        "cross_validation": fitted().cross_validate(),
    }


def fields():
    """Return fields that have been called, so that they hold stored arrays."""
    srf = rc.SRF(
        SMOOTH, 1, gs.normalizer.LogNormal, 2, seed=1, tol=1e-6, dtype="float32"
    )
    srf.structured(TEMPLATE, realizations=range(2, 4))
    srf(seed=9, store="other")
    polar = rc.SRF(rc.Spherical(len_scale=3), generator=rc.BesselExpansion, seed=2)
    polar.polar([0, 1, 2], 8, (1, 1))
    dense = rc.SRF(ROUGH, upscaling="coarse_graining", seed=3)
    dense(POINTS)
    randomized = rc.SRF(rc.RandomizedUniform(), mixture="randomized", seed=4)
    randomized.structured(AXES, realizations=2)
    stock = rc.SRF(ROUGH, generator="VectorField", seed=5, mean_velocity=2)
    stock.generator.mode_no = 20
    stock(POINTS)
    universal = rc.CondSRF(gs.krige.Universal(ROUGH, NODES, VALUES, "linear"), seed=6)
    universal.structured(AXES)
    np.asarray(universal.krige.krige_var)
    markov = rc.SRF(rc.OrnsteinUhlenbeck(len_scale=3), mean=1, seed=7)
    markov = markov.condition(POINTS, VALUES, 0.1)
    markov.structured(AXES)
    wells = facies(conflicts="nearest", sweeps=3)
    wells.structured(AXES, realizations=2)
    sand = xr.DataArray([0.6, 0.1], coords={"y": [0, 4]})
    trend = rc.SequentialIndicator(
        [SMOOTH, ROUGH],
        {"a": sand, "b": 0.7 - sand, "c": 0.3},
        correlation=0.4,
        mask=np.add.outer(*AXES) < 8,
        seed=8,
    )
    trend.structured(AXES)
    dated = rc.SRF(IN_TIME, seed=9, time_unit="D")
    dated.structured(DATED)
    periodic = rc.SRF(ROUGH, seed=10, period=[60, None])
    periodic.structured(AXES)
    weights = rc.declustering_weights(POINTS)
    survey = rc.SRF(
        models()["Nested"],
        normalizer=rc.NormalScore(VALUES, weights, bounds=(0, 5)),
        trend=xr.DataArray([-0.2, 0.1], coords={"y": [-1, 6]}),
        seed=11,
    ).condition(POINTS, VALUES, unbiased=True)
    survey.structured(CURVED, realizations=2)
    plain = rc.SRF(ROUGH, seed=16)
    on_the_axes = {
        "bounded": bounded(),
        "boxes": plain.condition(POINTS, VALUES, 0.05, support=(1, VALUES)),
        "shapes": plain.condition(SHAPES, VALUES[:3]),
        "cells": plain.condition(COARSE, support="cell").condition(POINTS, VALUES),
        "drift": plain.condition(POINTS, VALUES, drift=["linear", HEIGHT]),
        "fitted": fitted(),
        "bent": rc.SRF(BENT, seed=17).condition(POINTS, VALUES),
        "interpolated": rc.SRF(ROUGH, generator="InterpolatedEmbedding", seed=18),
    }
    for field in on_the_axes.values():
        field.structured(AXES)
    return {
        **on_the_axes,
        "srf": srf,
        "polar": polar,
        "dense": dense,
        "randomized": randomized,
        "stock": stock,
        "universal": universal,
        "markov": markov,
        "wells": wells,
        "trend": trend,
        "dated": dated,
        "periodic": periodic,
        "survey": survey,
    }


def others():
    """Return the other objects that pickle."""
    return {
        "unused": rc.SRF(ROUGH, seed=1),
        "RowColumn": rc.RowColumn(rc.RandomizedUniform(), seed=1, mixture="randomized"),
        "CirculantEmbedding": rc.CirculantEmbedding(ROUGH, seed=2, tol=1e-5),
        "OURecursion": rc.OURecursion(rc.OrnsteinUhlenbeck(), seed=3, workers=1),
        "BesselExpansion": rc.BesselExpansion(SMOOTH, seed=4, order=3),
        "stock_srf": gs.SRF(SMOOTH, generator=rc.RowColumn, seed=5),
        "DenseFactor": rc.DenseFactor(ROUGH, seed=6),
        "ZonalExpansion": gs.SRF(ON_THE_GLOBE, generator=rc.ZonalExpansion, seed=7),
        "scored": rc.SRF(ROUGH, normalizer=rc.NormalScore(VALUES), seed=8),
        "InterpolatedEmbedding": rc.InterpolatedEmbedding(ROUGH, seed=9),
        "metals": metals(),
        "unconditional_metals": rc.MultiSRF(METALS, seed=10),
        "advected": rc.SRF(rc.Advected(MOVING, velocity=[2]), seed=11),
    }


def parts():
    """Return what users can take out of a field, and pickle alone."""
    data = rc.SRF(ROUGH, mean=HEIGHT).condition(POINTS, VALUES, drift=HEIGHT**2)
    data = data.condition(POINTS + 0.1, upper=3, support=(1, 0))
    data.structured(AXES, krige_store=False)
    return {"Coregionalization": METALS, "fit": fitted().fit, "krige": data.krige}


def public_names():
    """Return the classes and functions, which a pickle names by their modules."""
    return {name: getattr(rc, name) for name in rc.__all__ if name != "__version__"}


def on_grid(thing):
    """Sample a field or a generator, as plain values."""
    if isinstance(thing, rc.MultiSRF):
        return thing.structured(AXES).to_dataarray().values
    if isinstance(thing, gs.field.Field):
        return np.asarray(thing.structured(AXES))
    return thing(thing.model.isometrize(gs.generate_grid(AXES)))
