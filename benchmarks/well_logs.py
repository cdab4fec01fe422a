"""Facies through dense well logs, beside gstlearn on a size that it finishes."""

import math
from collections.abc import Iterator

import gstlearn as gl
import gstools as gs
import numpy as np
from harness import Row, beside_twins, peak_megabytes, seconds
from peers import unit_axes

import gstools_rowcol as rc

SHARES, MEMBERS = [0.35, 0.3, 0.35], 10
MODEL = gs.Exponential(len_scale=[40, 40, 8])


def logs(wells: int, side: int) -> tuple[np.ndarray, np.ndarray]:
    heads = np.unravel_index(
        np.random.default_rng(0).permutation(side**2)[:wells], (side, side)
    )
    cells = np.vstack([np.repeat(heads, side, axis=1), np.tile(np.arange(side), wells)])
    truth = rc.SequentialIndicator(MODEL, SHARES, seed=9).structured(
        unit_axes([side] * 3)
    )
    return cells.astype(float), truth.values[tuple(cells)]


def ours(points: np.ndarray, labels: np.ndarray, side: int) -> object:
    facies = rc.SequentialIndicator(
        MODEL, SHARES, cond_pos=points, cond_val=labels, seed=1
    )
    return facies.structured(unit_axes([side] * 3), realizations=MEMBERS)


def theirs(points: np.ndarray, labels: np.ndarray, side: int) -> None:
    gl.defineDefaultSpace(gl.ESpaceType.RN, 3)
    data = gl.Db.create()
    data["x"], data["y"], data["z"], data["rock"] = *points, labels + 1.0
    data.setLocators(["x", "y", "z"], gl.ELoc.X)
    data.setLocator("rock", gl.ELoc.Z)
    model = gl.Model.createFromParam(
        gl.ECov.EXPONENTIAL, ranges=MODEL.len_scale_vec, flagRange=False
    )
    rule = gl.RuleProp.createFromRule(
        gl.Rule.createFromNames(["S", "F1", "T", "F2", "F3"]), SHARES
    )
    grid = gl.DbGrid.create([side] * 3)
    failed = gl.simpgs(
        data, grid, rule, model, model, gl.NeighUnique.create(), nbsimu=MEMBERS
    )
    gl.defineDefaultSpace(gl.ESpaceType.RN, 2)
    if failed:
        raise RuntimeError("simpgs failed")


def rows() -> Iterator[Row]:
    small, name = (*logs(10, 40), 40), "3 facies, Exponential [40, 40, 8], 10 times"
    time, peer = seconds(lambda: ours(*small)), seconds(lambda: theirs(*small))
    yield Row(f"{name}: 40^3, 400 labels", time, "gstlearn.simpgs", peer, "s")
    large, name = (*logs(50, 200), 200), f"{name}: 200^3, 10,000 labels"
    scaled = peer * math.prod([200 / 40] * 3)
    time = seconds(lambda: ours(*large))
    yield Row(name, time, "gstlearn.simpgs, scaled by the nodes", scaled, "s")
    yield beside_twins(name, time, lambda: seconds(lambda: ours(*large)), "s")
    dense = 8e-6 * 200**3 * 10_000
    yield Row(
        f"{name}: peak memory",
        peak_megabytes(lambda: ours(*large)),
        "data x nodes",
        dense,
        "MB",
    )
