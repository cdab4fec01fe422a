"""Co-simulation beside gstlearn, and the time and the skill of fits.

The Jura rows need jura_pred.csv, in the folder that JURA_DATA names.
"""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import gstlearn as gl
import gstools as gs
import numpy as np
import pandas as pd
from harness import Row, seconds
from peers import unit_axes

import gstools_rowcol as rc

SHORT, LONG = [[0.4, 0.2], [0.2, 0.3]], [[0.6, 0.5], [0.5, 0.7]]
PAIR = rc.Coregionalization(
    ["a", "b"],
    [
        (gs.Spherical(dim=2, len_scale=15), SHORT),
        (gs.Exponential(dim=2, len_scale=30), LONG),
    ],
)
METALS = ["Cd", "Ni", "Zn"]


def samples(places: int, side: float) -> tuple[np.ndarray, np.ndarray]:
    points = np.random.default_rng(0).uniform(0, side - 1, (2, places))
    return points, rc.MultiSRF(PAIR, seed=0)(points).to_dataarray().values


def beside_gstlearn() -> Iterator[Row]:
    points, table = samples(250, 256)
    axes = unit_axes([256] * 2)

    def ours() -> object:
        field = rc.MultiSRF(PAIR, seed=1).condition(points, table)
        return field.structured(axes, realizations=10)

    def theirs() -> None:
        data = gl.Db.create()
        for k in range(2):
            data.addColumns(points[k], f"x{k}", gl.ELoc.X, k)
            data.addColumns(table[k], f"z{k}", gl.ELoc.Z, k)
        model = gl.Model.createFromParam(gl.ECov.SPHERICAL, 15, sills=np.array(SHORT))
        model.addCovFromParam(
            gl.ECov.EXPONENTIAL, 30, sills=np.array(LONG), flagRange=False
        )
        grid, unique = gl.DbGrid.create([256, 256]), gl.NeighUnique.create()
        if gl.simtub(data, grid, model, unique, nbsimu=10):
            raise RuntimeError("gstlearn.simtub failed.")

    case = "Two variables, two structures, 256 x 256, 500 values, 10 times"
    yield Row(case, seconds(ours), "gstlearn.simtub", seconds(theirs), "s")


def fit_seconds(count: int) -> float:
    blank = rc.Coregionalization(["a", "b"], [gs.Spherical(2), gs.Exponential(2)])
    data = samples(count // 2, 4 * (count // 2) ** 0.5)
    return seconds(rc.MultiSRF(blank).condition(*data, unbiased=True).fit_model)


def jura(folder: Path) -> Iterator[Row]:
    table = pd.read_csv(folder / "jura_pred.csv")
    points, known = np.array([table.Xloc, table.Yloc]), table[METALS].copy()
    known.loc[::3, "Cd"] = np.nan

    def fitted(names: list[str], data: pd.DataFrame, *fixed: str) -> rc.MultiSRF:
        model = rc.Coregionalization(names, [gs.Exponential(dim=2)] * 2)
        field = rc.MultiSRF(model, normalizer=gs.normalizer.LogNormal, seed=1)
        field = field.condition(points, data[names], unbiased=True, exact=True)
        return field.fit_model(fixed)

    def skill(names: list[str]) -> tuple[float, float]:
        with warnings.catch_warnings(action="ignore"):  # Cd alone shows one range.
            field = fitted(names, known, "anis", "angles")
        members = field(points[:, ::3], realizations=2000).Cd
        low, median, high = members.quantile([0.05, 0.5, 0.95], "realization").values
        truth = table.Cd[::3].values
        return np.abs(median - truth).mean(), 100 * np.mean(
            (low < truth) & (truth < high)
        )

    every = seconds(lambda: fitted(METALS, table))
    isotropic = seconds(lambda: fitted(METALS, table, "anis", "angles"))
    yield Row("Jura, a fit of three metals", every, "ours, isotropic", isotropic, "s")
    units = "mg/kg off", "% in the 90 % interval"
    for ours, alone, unit in zip(skill(METALS), skill(["Cd"]), units, strict=True):
        yield Row("Jura, hidden Cd with Ni and Zn", ours, "ours, Cd alone", alone, unit)


def rows() -> Iterator[Row]:
    yield from beside_gstlearn()
    for count in (50_000, 100_000):
        case = f"A fit of two variables and two structures to {count:,} values"
        tenth = 10 * fit_seconds(count // 10)
        yield Row(case, fit_seconds(count), "ours on a tenth, ten times", tenth, "s")
    if folder := os.environ.get("JURA_DATA"):
        yield from jura(Path(folder))
