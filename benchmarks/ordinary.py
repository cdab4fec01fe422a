"""Ordinary jobs that are hard, in units of white noise, and a mine beside gstlearn."""

import time
from collections.abc import Iterator

import gstlearn as gl
import numpy as np
from harness import Row, seconds, unit_seconds
from ordinary_jobs import JOBS, Job, mine, times_of

_KINDS = "first field", "further seed", "further member"
_NEIGHBOURS = 32
_BENCHES = 4
"""Of the mine's 40. gstlearn's time is in proportion to the nodes."""


def gstlearn_seconds(job: Job) -> float:
    """Return those of turning bands with a moving neighbourhood, for some benches."""
    gl.defineDefaultSpace(gl.ESpaceType.RN, 3)
    start = time.perf_counter()
    data = gl.Db.create()
    for axis, column in enumerate(job.data):
        data.addColumns(column, f"x{axis}", gl.ELoc.X, axis)
    data.addColumns(job.values(), "z", gl.ELoc.Z)
    x, y, z = job.mesh
    z = z[(z.size - _BENCHES) // 2 :][:_BENCHES]
    grid = gl.DbGrid.create(
        [axis.size for axis in (x, y, z)],
        [axis[1] - axis[0] for axis in (x, y, z)],
        [axis[0] for axis in (x, y, z)],
    )
    model = gl.Model.createFromParam(gl.ECov.NUGGET, sill=job.model.nugget)
    for term in job.model:
        model.addCovFromParam(
            gl.ECov.SPHERICAL,
            sill=term.var,
            ranges=term.len_scale_vec,
            angles=np.degrees(term.angles),
        )
    neighbourhood = gl.NeighMoving.create(nmaxi=_NEIGHBOURS)
    if gl.simtub(data, grid, model, neighbourhood, nbsimu=1, nbtuba=100):
        raise RuntimeError("gstlearn.simtub failed.")
    gl.defineDefaultSpace(gl.ESpaceType.RN, 2)
    return (time.perf_counter() - start) * job.mesh[2].size / _BENCHES


def rows() -> Iterator[Row]:
    job = mine(100)
    ours = seconds(lambda: job.sample(job.field()))
    peer = f"gstlearn.simtub, {_NEIGHBOURS} neighbours, scaled from {_BENCHES} benches"
    yield Row("Mine, 100 holes: one field", ours, peer, gstlearn_seconds(job), "s")
    unit, noise = unit_seconds(), "1e8 standard normals"
    for name, make in JOBS.items():
        for kind, each in zip(_KINDS, times_of(make())[1:], strict=True):
            yield Row(f"{name}: {kind}", each, noise, unit, "s")
