"""Facies beside gstlearn, and the skill on the Jura rock types beside a baseline.

The Jura rows need the tables jura_pred.csv and jura_grid.csv, converted from the R
package gstat, in the folder that the environment variable JURA_DATA names.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import gstlearn as gl
import gstools as gs
import numpy as np
import pandas as pd
from harness import Row, per_node
from peers import unit_axes
from scipy.spatial import KDTree

import gstools_rowcol as rc

APART = [("Argovian", "Portlandian")]


def large_map() -> Iterator[Row]:
    shape, shares = (1024, 1024), [0.3061, 0.3673, 0.3265]

    def ours() -> object:
        model = gs.Gaussian(dim=2, len_scale=30)
        return rc.SequentialIndicator(model, shares, seed=1).structured(
            unit_axes(shape)
        )

    def theirs() -> None:
        scale = 30 / (np.pi / 4) ** 0.5
        model = gl.Model.createFromParam(gl.ECov.GAUSSIAN, scale, flagRange=False)
        rule = gl.Rule.createFromNames(["S", "F1", "T", "F2", "F3"])
        grid = gl.DbGrid.create(list(shape))
        law = gl.RuleProp.createFromRule(rule, shares)
        if gl.simpgs(None, grid, law, model, model, gl.NeighUnique.create()):
            raise RuntimeError("simpgs failed")

    case = "3 facies, Gaussian [30], 1024 x 1024"
    yield Row(case, per_node(ours, 2**20), "gstlearn.simpgs", per_node(theirs, 2**20))


def jura_time(wells: pd.DataFrame, cells: pd.DataFrame) -> Iterator[Row]:
    """Both use a rule of two fields, which is the most that gstlearn takes."""
    mask = cells.set_index(["x", "y"]).Rock.to_xarray().notnull()
    names = ["Argovian", "Kimmeridgian", "Quaternary", "Sequanian", "Portlandian"]

    def ours() -> object:
        return rc.SequentialIndicator(
            gs.Exponential(dim=2, len_scale=0.6),
            rule=[names[0], names[1:4], names[4]],
            cond_pos=[wells.x, wells.y],
            cond_val=wells.Rock,
            mask=mask,
            seed=1,
        ).structured(mask, realizations=100)

    def theirs() -> None:
        data = gl.Db.create()
        data["x"], data["y"] = wells.x.to_numpy(), wells.y.to_numpy()
        data["rock"] = wells.Rock.map(names.index).to_numpy() + 1.0
        data.setLocators(["x", "y"], gl.ELoc.X)
        data.setLocator("rock", gl.ELoc.Z)
        grid = gl.DbGrid.create(
            list(mask.shape), [0.05] * 2, [cells.x.min(), cells.y.min()]
        )
        grid.addSelection(mask.values.ravel("F").astype(float))
        model = gl.Model.createFromParam(gl.ECov.EXPONENTIAL, 0.6, flagRange=False)
        rule = gl.Rule.createFromNames(
            ["S", "F1", "S", "T", "F2", "T", "F3", "F4", "F5"]
        )
        shares = wells.Rock.value_counts(normalize=True)[names].tolist()
        law = gl.RuleProp.createFromRule(rule, shares)
        if gl.simpgs(data, grid, law, model, model, gl.NeighUnique.create(), 100):
            raise RuntimeError("simpgs failed")

    nodes = 100 * len(cells)
    case = "5 facies, Exponential, Jura, 259 data, 100 times"
    yield Row(case, per_node(ours, nodes), "gstlearn.simpgs", per_node(theirs, nodes))


def jura_skill(wells: pd.DataFrame, cells: pd.DataFrame) -> Iterator[Row]:
    """Ten folds. The proportions and the length scales come from the training rows."""
    axes = [np.unique(cells.x), np.unique(cells.y)]
    truth = pd.get_dummies(wells.Rock).astype(float)
    ours, nearest = truth * 0, truth * 0
    folds = np.random.default_rng(0).permutation(len(wells)) % 10
    for fold in range(10):
        train, test = wells[folds != fold], wells[folds == fold]
        facies = rc.SequentialIndicator(
            gs.Exponential(dim=2),
            forbidden=APART,
            cond_pos=[train.x, train.y],
            cond_val=train.Rock,
            seed=fold,
        )
        facies.fit_len_scales()
        maps = facies.probabilities(facies.structured(axes, realizations=200))
        at = maps.sel(x=test.x.to_xarray(), y=test.y.to_xarray(), method="nearest")
        ours.loc[test.index] = at.to_pandas().T
        closest = KDTree(train[["x", "y"]]).query(test[["x", "y"]])[1]
        nearest.loc[test.index] = truth.loc[train.index[closest]].to_numpy()
    wrong = [100 * (p.idxmax(axis=1) != wells.Rock).mean() for p in (ours, nearest)]
    brier = [((p - truth) ** 2).sum(axis=1).mean() for p in (ours, nearest)]
    yield Row("Jura, cross-validated", wrong[0], "nearest label", wrong[1], "% wrong")
    yield Row(
        "Jura, cross-validated", brier[0], "nearest label", brier[1], "Brier score"
    )


def rows() -> Iterator[Row]:
    yield from large_map()
    if "JURA_DATA" not in os.environ:
        print("JURA_DATA is not set, so the Jura rows are left out.", file=sys.stderr)
        return
    wells, cells = (
        pd.read_csv(Path(os.environ["JURA_DATA"], name))
        .round(3)
        .rename(columns={"Xloc": "x", "Yloc": "y"})
        for name in ("jura_pred.csv", "jura_grid.csv")
    )
    yield from jura_time(wells, cells)
    yield from jura_skill(wells, cells)
