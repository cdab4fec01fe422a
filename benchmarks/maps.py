"""A map with its uncertainty, beside kriging in moving neighbourhoods.

The peers krige two random samples of the nodes, and their time is extended along the
line through those two. gstat runs where R has it, as from Debian's r-cran-gstat.
"""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import gstlearn as gl
import gstools as gs
import numpy as np
import pykrige
import xarray as xr
from harness import Row, peak_megabytes, seconds, unit_seconds
from peers import unit_axes
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

import gstools_rowcol as rc

NEIGHBOURS = 40
_SAMPLES = (1000, 31_000)
"""The errors are those at the first sample."""
_MOST_DENSE = 10_000
"""PyKrige and our reference both form the matrix of all the data."""
_GSTAT = """
suppressMessages(library(gstat))
given <- commandArgs(TRUE)
data <- read.csv(given[1]); nodes <- read.csv(given[2])
model <- vgm(1, given[3], as.numeric(given[4]), as.numeric(given[5]))
places <- reformulate(names(nodes))
time <- system.time(found <- krige(value ~ 1, places, data, nodes, model,
                                   nmax = as.numeric(given[6]), debug.level = 0))
cat(time[["elapsed"]], found$var1.pred, found$var1.var)
"""

Kriged = tuple[float, np.ndarray, np.ndarray]
"""The seconds, the mean and the variance."""


@dataclass
class Job:
    model: gs.CovModel
    points: np.ndarray
    axes: list[np.ndarray]
    cell: tuple[float, ...] = ()
    """The sides of blocks, if those are timed too."""

    @cached_property
    def values(self) -> np.ndarray:
        return rc.SRF(self.model, seed=0)(self.points).values

    def field(self) -> rc.CondSRF:
        return rc.SRF(self.model).condition(self.points, self.values, unbiased=True)

    def predict(self, **options: object) -> xr.Dataset:
        return self.field().predict(self.axes, "structured", **options)

    def places(self, points: np.ndarray) -> np.ndarray:
        """Return coordinates without anisotropy, so that no peer need know of it."""
        return self.model.isometrize(points)

    def exact(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ordinary kriging from all the data: dense, or else to a fine tol."""
        if self.values.size > _MOST_DENSE:
            maps = self.field().predict(nodes, tol=1e-6)
            return maps.estimate.values, maps.deviation.values**2
        data = self.places(self.points).T
        among = self.model.covariance(cdist(data, data))
        factor = cho_factor(among + self.model.nugget * np.eye(len(data)))
        with_nodes = self.model.covariance(cdist(data, self.places(nodes).T))
        weights = cho_solve(factor, with_nodes)
        of_mean = cho_solve(factor, np.ones(len(data)))
        unmet = 1 - weights.sum(axis=0)
        mean = self.values @ (weights + np.outer(of_mean, unmet) / of_mean.sum())
        explained = (weights * with_nodes).sum(axis=0)
        return mean, self.model.sill - explained + unmet**2 / of_mean.sum()


def with_gstlearn(job: Job, nodes: np.ndarray) -> Kriged:
    gl.defineDefaultSpace(gl.ESpaceType.RN, job.model.dim)
    start = time.perf_counter()
    data, targets = gl.Db.create(), gl.Db.create()
    for table, points in ((data, job.points), (targets, nodes)):
        for axis, column in enumerate(job.places(points)):
            table.addColumns(column, f"x{axis}", gl.ELoc.X, axis)
    data.addColumns(job.values, "z", gl.ELoc.Z)
    kind = getattr(gl.ECov, job.model.name.upper())
    model = gl.Model.createFromParam(kind, job.model.len_scale, flagRange=False)
    if job.model.nugget:
        model.addCovFromParam(gl.ECov.NUGGET, sill=job.model.nugget)
    model.setDriftIRF(0)
    neighbourhood = gl.NeighMoving.create(nmaxi=NEIGHBOURS)
    neighbourhood.setBallSearch(True)
    if gl.kriging(data, targets, model, neighbourhood):
        raise RuntimeError("gstlearn.kriging failed.")
    spent = time.perf_counter() - start
    gl.defineDefaultSpace(gl.ESpaceType.RN, 2)
    return spent, targets["*.estim"], targets["*.stdev"] ** 2


def with_pykrige(job: Job, nodes: np.ndarray) -> Kriged:
    start = time.perf_counter()
    name = job.model.name.lower()
    reach = job.model.len_scale * (3 if name == "exponential" else 1)
    numbers = {"psill": 1, "range": reach, "nugget": job.model.nugget}
    kriging = pykrige.OrdinaryKriging(
        *job.places(job.points), job.values, name, numbers
    )
    mean, variance = kriging.execute(
        "points",
        *job.places(nodes),
        backend="C",
        n_closest_points=NEIGHBOURS,
    )
    return time.perf_counter() - start, np.asarray(mean), np.asarray(variance)


def with_gstat(job: Job, nodes: np.ndarray) -> Kriged:
    model = job.model
    names = ",".join("xyz"[: model.dim])
    with tempfile.TemporaryDirectory() as folder:
        script, data, targets = (Path(folder, x) for x in ("krige.R", "data", "nodes"))
        script.write_text(_GSTAT)
        table = np.vstack([job.places(job.points), job.values]).T
        np.savetxt(data, table, delimiter=",", header=f"{names},value", comments="")
        np.savetxt(
            targets, job.places(nodes).T, delimiter=",", header=names, comments=""
        )
        numbers = map(str, (model.len_scale, model.nugget, NEIGHBOURS))
        command = ["Rscript", script, data, targets, model.name[:3], *numbers]
        found = np.array(subprocess.check_output(command).split(), float)
    return found[0], *found[1:].reshape(2, -1)


def has_gstat() -> bool:
    command = ["Rscript", "-e", "library(gstat)"]
    found = shutil.which("Rscript") and subprocess.run(command, capture_output=True)
    return bool(found) and found.returncode == 0


def jobs() -> dict[str, Job]:
    rng = np.random.default_rng(0)
    flat = rng.uniform(0, 499, (2, 2000)), unit_axes([500] * 2), (1, 1)
    collars = rng.uniform(0, 1000, (2, 100)).repeat(40, axis=1)
    holes = np.vstack([collars, np.tile(np.arange(2, 200, 5), 100)])
    benches = [np.arange(5.0, 1000, 10)] * 2 + [np.arange(2.5, 200, 5)]
    ore = gs.Spherical(dim=3, len_scale=[120, 60, 20], nugget=0.1)
    return {
        "2,000 data on 500 x 500, Spherical": Job(
            gs.Spherical(dim=2, len_scale=120, nugget=0.1), *flat
        ),
        "2,000 data on 500 x 500, Exponential": Job(
            gs.Exponential(dim=2, len_scale=40, nugget=0.1), *flat
        ),
        "4,000 samples in 100 holes, 400,000 nodes": Job(
            ore, holes, benches, (10, 10, 5)
        ),
        "100,000 data on 1000 x 1000, Exponential": Job(
            gs.Exponential(dim=2, len_scale=30),
            rng.uniform(0, 999, (2, 100_000)),
            unit_axes([1000] * 2),
        ),
    }


def beside_peers(name: str, job: Job, ours: float) -> Iterator[Row]:
    maps = job.predict()
    size = maps.estimate.size
    chosen = np.random.default_rng(1).permutation(size)[: _SAMPLES[1]]
    nodes = gs.generate_grid(job.axes)[:, chosen]
    few = slice(_SAMPLES[0])
    exact = np.array(job.exact(nodes[:, few]))
    units = [job.model.sill**0.5, job.model.sill]
    own = np.array([maps.estimate, maps.deviation**2]).reshape(2, -1)[:, chosen[few]]
    our_misses = np.abs(own - exact).max(axis=1).clip(1e-15) / units
    peers: dict[str, Callable[[Job, np.ndarray], Kriged]] = {"gstlearn": with_gstlearn}
    # In 3-D, PyKrige first solves a system for each datum, which takes many minutes.
    if job.values.size <= _MOST_DENSE and job.model.dim == 2:
        peers["PyKrige"] = with_pykrige
    peers |= {"gstat": with_gstat} if has_gstat() else {}
    for peer, krige in peers.items():
        first, *found = krige(job, nodes[:, few])
        slope = (krige(job, nodes)[0] - first) / (_SAMPLES[1] - _SAMPLES[0])
        title = f"{peer}, {NEIGHBOURS} neighbours"
        yield Row(
            f"Map, {name}", ours, title, first + slope * (size - _SAMPLES[0]), "s"
        )
        misses = np.abs(found - exact).max(axis=1) / units
        for k, (what, unit) in enumerate(
            (("mean", "deviations"), ("variance", "sills"))
        ):
            case = f"Map, {name}: worst miss of the {what}"
            yield Row(case, our_misses[k], title, misses[k], unit)


def rows() -> Iterator[Row]:
    for name, job in jobs().items():
        job.values  # noqa: B018
        unit = unit_seconds()
        ours = seconds(job.predict)
        yield Row(f"Map, {name}", ours, "1e8 normals", unit, "s")
        if job.cell:
            blocks = seconds(lambda job=job: job.predict(support=job.cell))
            yield Row(f"Map, {name}: blocks", blocks, "ours, points", ours, "s")
        yield from beside_peers(name, job, ours)
    peak = peak_megabytes(job.predict)
    yield Row(f"Map, {name}: peak memory", peak, "data x data", 8e4, "MB")
