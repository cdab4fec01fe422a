"""A seeded draw of ordinary jobs: their times, and auto beside each named generator."""

import argparse
import math
import multiprocessing
import warnings
from contextlib import suppress
from multiprocessing.connection import Connection

import gstools as gs
import numpy as np
from harness import unit_seconds
from ordinary_jobs import Job, cells, drill_holes, first_field, scattered, times_of

import gstools_rowcol as rc

MOST_NODES = 500_000
MOST_DATA = 20_000
_NAMED = ["RowColumn", "InterpolatedEmbedding", "CirculantEmbedding", "DenseFactor"]
_MOST_DENSE_NODES = 8000
_MODELS = [
    *[(gs.Spherical, {})] * 5,
    *[(gs.Exponential, {})] * 4,
    *[(gs.Gaussian, {})] * 2,
    (gs.Matern, {"nu": 1.5}),
    (gs.Matern, {"nu": 1.0}),
    (gs.Stable, {"alpha": 1.5}),
    (gs.Cubic, {}),
    (gs.Rational, {}),
    (gs.TPLGaussian, {"hurst": 0.4}),
]


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _structure(rng: np.random.Generator, sides: np.ndarray, var: float) -> gs.CovModel:
    kind, options = _MODELS[rng.integers(len(_MODELS))]
    dim, tilted = sides.size, rng.random() < 0.6
    length = sides[0] * _log_uniform(rng, 0.03, 1.0)
    ratios = np.array([_log_uniform(rng, low, 1) for low in (0.2, 0.08)])[: dim - 1]
    angles = rng.uniform(-1, 1, 3) * [1.5, 0.5, 0.3] * tilted
    return kind(
        dim=dim, var=var, len_scale=length, anis=ratios, angles=angles, **options
    )


def _data(
    rng: np.random.Generator, sides: np.ndarray, axes: list
) -> tuple[str, object]:
    count = int(_log_uniform(rng, 20, MOST_DATA))
    layout = rng.choice(
        ["none", "scattered", "holes", "clusters", "nodes"],
        p=[0.2, 0.3, 0.25, 0.15, 0.1],
    )
    if layout == "none":
        return "no data", None
    points = scattered(count, 1.1 * sides, count) - 0.05 * sides[:, None]
    if layout == "holes" and sides.size > 1:
        points = drill_holes(count // 40 + 1, sides)
    elif layout == "clusters":
        centres = points[:, rng.integers(12, size=count)]
        points = np.where(rng.random(count) < 0.7, centres + 0.08 * points, points)
    elif layout == "nodes":
        points = np.unique([rng.choice(x, count) for x in axes], axis=1)
    return f"{points.shape[1]:,} data ({layout})", points


def drawn_job(number: int) -> tuple[str, Job]:
    """Return a name and a job. Any number gives one."""
    rng = np.random.default_rng([22, number])
    dim = rng.choice([1, 2, 3], p=[0.06, 0.5, 0.44])
    sides = 1000 * np.array([1, rng.uniform(0.5, 1), rng.uniform(0.1, 0.4)])[:dim]
    nodes, flatness = _log_uniform(rng, 2000, MOST_NODES), np.array([1, 1, 0.5])[:dim]
    steps = flatness * (sides.prod() / flatness.prod() / nodes) ** (1 / dim)
    axes = cells(np.maximum(sides // steps, 2).astype(int), steps)
    shape = " x ".join(str(x.size) for x in axes)
    kind = rng.choice(["grid", "points", "uneven grid"], p=[0.65, 0.25, 0.1])
    mesh = axes
    if kind == "points":
        mesh, shape = scattered(int(nodes), sides, number), f"{int(nodes):,} in {dim}-D"
    elif kind == "uneven grid":
        mesh = [side * (x / side) ** 1.4 for x, side in zip(axes, sides, strict=True)]
    layout, data = _data(rng, sides, axes)
    count = rng.choice([1, 2, 3], p=[0.6, 0.33, 0.07])
    terms = [_structure(rng, sides, 1 / count) for _ in range(count)]
    # Nobody fits a smooth model to data without a nugget.
    rough = any(term.cor(np.array([1e-4]))[0] < 1 - 1e-5 for term in terms)
    nugget = rng.choice([0, 0.02, 0.2] if rough or data is None else [0.02, 0.2])
    model = terms[0] if count == 1 else rc.Nested(*terms)
    model.nugget = nugget
    names = " + ".join(f"{term.name} {term.len_scale:.0f}" for term in terms)
    return f"{names}, nugget {nugget:g}; {kind} {shape}; {layout}", Job(
        model, mesh, data
    )


def _named_seconds(number: int, generator: str, pipe: Connection) -> None:
    """Send those of the first field, unless the generator refuses or warns."""
    job = drawn_job(number)[1]
    with (
        warnings.catch_warnings(action="error"),
        suppress(ValueError, MemoryError, Warning),
    ):
        pipe.send(first_field(job, generator)[2])


def best_named(number: int, limit: float) -> float:
    """Return the least seconds of any named generator, or else `limit`."""
    context = multiprocessing.get_context("fork")  # So that imports do not count.
    mesh = drawn_job(number)[1].mesh
    nodes = mesh.shape[1] if isinstance(mesh, np.ndarray) else math.prod(map(len, mesh))
    for generator in _NAMED if nodes <= _MOST_DENSE_NODES else _NAMED[:-1]:
        ours, theirs = context.Pipe()
        trial = context.Process(target=_named_seconds, args=(number, generator, theirs))
        trial.start()
        trial.join(limit + 0.3)
        limit = min(limit, ours.recv()) if ours.poll() else limit
        trial.kill()
    return limit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the number of a job")
    parser.add_argument("--count", type=int, default=100)
    arguments, unit, table = parser.parse_args(), unit_seconds(), []
    first_field(drawn_job(0)[1])  # xarray's first array loads dask.
    for number in range(arguments.first, arguments.first + arguments.count):
        name, job = drawn_job(number)
        generator, *times = times_of(job)
        table.append([*np.divide(times, unit), times[0] / best_named(number, times[0])])
        print(number, *np.round(table[-1], 2), generator, name, flush=True)
    print(f"\nOne unit is {unit:.2f} s.\n")
    print(
        "| | First field | Further seed | Further member | `auto` over the best named |"
    )
    print("|---|--:|--:|--:|--:|")
    for name, share in (("Median", 0.5), ("Nine in ten", 0.9), ("Worst", 1)):
        figures = (f"{float(f'{x:.2g}'):g}" for x in np.quantile(table, share, axis=0))
        print(f"| {name} | {' | '.join(figures)} |")


if __name__ == "__main__":
    main()
