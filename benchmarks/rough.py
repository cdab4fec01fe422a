"""Rough models off the FFT: scattered points, named rows and columns, and 4-D."""

import math
from collections.abc import Iterator
from functools import partial

import gstlearn as gl
import gstools as gs
import numpy as np
from harness import Row, beside_twins, peak_megabytes, per_node
from peers import gaussianfft_time, gstools_time, unit_axes

import gstools_rowcol as rc
from gstools_rowcol.models import randomized, scales

POINTS, MEMBERS = 100_000, 50


def cloud(dim: int, count: int) -> np.ndarray:
    return np.random.default_rng(0).random((dim, count))


def our_time(model: gs.CovModel, points: np.ndarray, members: int) -> float:
    def job() -> None:
        for cached in (randomized.named_law, scales._of_law, scales._of_shape):
            cached.cache_clear()  # So that the model's own set-up counts too.
        rc.SRF(model, seed=1)(points, realizations=members)

    return per_node(job, members * points.shape[1])


def gstlearn_time(model: gs.CovModel, points: np.ndarray, members: int) -> float:
    def job() -> None:
        gl.defineDefaultSpace(gl.ESpaceType.RN, model.dim)
        table = gl.Db.create()
        for axis, column in enumerate(points):
            table.addColumns(column, f"x{axis}", gl.ELoc.X, axis)
        kind = getattr(gl.ECov, model.name.upper())
        theirs = gl.Model.createFromParam(kind, range=model.len_scale, flagRange=False)
        if gl.simtub(None, table, theirs, nbsimu=members, nbtuba=100):
            raise RuntimeError("gstlearn.simtub failed.")
        gl.defineDefaultSpace(gl.ESpaceType.RN, 2)

    return per_node(job, members * points.shape[1])


def one_field(model: gs.CovModel, points: np.ndarray) -> list[Row]:
    count = points.shape[1]
    name = f"{model.name}, {count:,} points in {model.dim}-D"
    ours = our_time(model, points, 1)
    stock = per_node(lambda: gs.SRF(model, seed=1)(points), count)
    return [
        Row(name, ours, "gs.SRF", stock),
        Row(name, ours, "gstlearn.simtub", gstlearn_time(model, points, 1)),
    ]


def scattered(model: gs.CovModel) -> Iterator[Row]:
    points = cloud(model.dim, POINTS)
    yield from (single := one_field(model, points))
    name, ours = single[0].case, single[0].ours
    exponential = isinstance(model, gs.Exponential)
    if exponential and model.dim == 2:
        yield beside_twins(name, ours, partial(our_time, model, points, 1))
    name = f"{name}, {MEMBERS} times"
    ours, theirs = our_time(model, points, MEMBERS), gstlearn_time(model, points, 5)
    yield Row(name, ours, "gstlearn.simtub, scaled from 5", theirs)
    if exponential and model.dim == 3:
        yield beside_twins(name, ours, partial(our_time, model, points, MEMBERS))


def growth(model: gs.CovModel) -> Iterator[Row]:
    name, peer = f"{model.name}, a million points in {model.dim}-D", "ours, 100,000"
    both = [cloud(model.dim, count) for count in (10 * POINTS, POINTS)]
    many, few = (our_time(model, points, 1) for points in both)
    yield Row(name, many, peer, few)
    many, few = (
        1e6 * peak_megabytes(lambda p=p: rc.SRF(model)(p)) / p.shape[1] for p in both
    )
    yield Row(f"{name}: peak memory", many, peer, few, "bytes a node")


def rows() -> Iterator[Row]:
    for dim, length in ((2, 0.1), (3, 0.2)):
        exponential = gs.Exponential(dim=dim, len_scale=length)
        yield from scattered(exponential)
        yield from scattered(gs.Spherical(dim=dim, len_scale=0.3))
        yield from growth(exponential)
    yield from one_field(gs.Exponential(dim=2, len_scale=0.1), cloud(2, 2000))

    model, shape = gs.Exponential(dim=2, len_scale=[40, 15], angles=0.5), (1024, 1024)
    axes, name = unit_axes(shape), "Exponential [40, 15], 1024 x 1024, `RowColumn`"
    ours = per_node(
        lambda: rc.SRF(model, generator="RowColumn").structured(axes), math.prod(shape)
    )
    yield Row(name, ours, "gs.SRF, 256 x 256", gstools_time(model, (256, 256)))
    yield Row(
        name,
        ours,
        "gaussianfft",
        gaussianfft_time("exponential", [120, 45], 0.5, shape),
    )

    for length in (2, 5, 12):
        model, shape = gs.Exponential(dim=4, len_scale=length), (20,) * 4
        ours = per_node(
            lambda m=model, s=shape: rc.SRF(m).structured(unit_axes(s)), 20**4
        )
        yield Row(
            f"Exponential [{length}], 20^4", ours, "gs.SRF", gstools_time(model, shape)
        )
