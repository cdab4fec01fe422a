"""Store what a release makes, for later releases to be tested against.

Run it once, with the release first on the path:

    PYTHONPATH=path/to/release python tests/releases/record.py

It writes a folder named after the version. Never write an existing one again.
"""

import inspect
import json
import pickle
import shutil
import tempfile
import warnings
from pathlib import Path

import gstools as gs
import numpy as np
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
    }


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
    return {
        "srf": srf,
        "polar": polar,
        "dense": dense,
        "randomized": randomized,
        "stock": stock,
        "universal": universal,
        "markov": markov,
        "wells": wells,
        "trend": trend,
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
    }


def on_grid(thing):
    """Sample a field or a generator, as plain values."""
    if isinstance(thing, gs.field.Field):
        return np.asarray(thing.structured(AXES))
    return thing(thing.model.isometrize(gs.generate_grid(AXES)))


def _srf(model, generator, **options):
    return lambda seed: rc.SRF(model, generator=generator, seed=seed, **options)


def _given(make, points):
    return lambda seed: make(seed).condition(points, VALUES)


_FAR = [5e5 + AXES[0], 4e6 + AXES[1]]
_KNOWN = models()
SEEDED = {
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


def seeded(name):
    """Return the generator of a case, and some values of a few seeds and members."""
    make, method, arguments = SEEDED[name]
    sampled = [
        getattr(make(seed), method)(*arguments, realizations=range(0, 8, 7))
        for seed in (0, 2**70)
    ]
    values = np.reshape(sampled, (4, -1))[:, ::4]
    return {"generator": sampled[0].generator, "values": values.tolist()}


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def interface():
    """Return the parameters of each public callable; None for other public names."""
    found = {}
    public = {name: getattr(rc, name) for name in rc.__all__}
    for name, thing in {**public, "Rule": type(facies().rule)}.items():
        called = callable(thing) and name not in ("AccuracyWarning", "Rule")
        found[name] = _parameters(thing) if called else None
        for kind in getattr(thing, "__mro__", ()):
            if kind.__module__.startswith("gstools_rowcol"):
                for member in vars(kind):
                    if member == "__call__" or not member.startswith("_"):
                        value = getattr(thing, member)
                        found[f"{name}.{member}"] = (
                            _parameters(value) if callable(value) else None
                        )
    return found


def _write_json(path, table):
    rows = (f"{json.dumps(key)}: {json.dumps(table[key])}" for key in sorted(table))
    path.write_text("{\n" + ",\n".join(rows) + "\n}\n")


def main():
    folder = Path(__file__).with_name(rc.__version__)
    folder.mkdir()
    for name, result in results().items():
        result.to_netcdf(folder / f"{name}.nc")
        with tempfile.TemporaryDirectory() as store:
            result.to_zarr(store, mode="w")
            shutil.make_archive(folder / f"{name}.zarr", "zip", store)
    expected = {}
    for name, thing in {**models(), **fields(), **others()}.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
    for name, field in fields().items():
        expected[f"{name}.again"] = field(store=False).values
        expected.update(
            {f"{name}.{n}": np.asarray(field[n]) for n in field.field_names}
        )
    expected.update({name: on_grid(thing) for name, thing in others().items()})
    (folder / "rule.pickle").write_bytes(pickle.dumps(facies().rule))
    np.savez_compressed(folder / "expected.npz", **expected)
    _write_json(folder / "seeds.json", {name: seeded(name) for name in SEEDED})
    _write_json(folder / "interface.json", interface())


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
