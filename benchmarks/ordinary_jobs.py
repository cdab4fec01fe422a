"""Jobs as users bring them: a list of hard ones, and a seeded draw of many more."""

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import gstools as gs
import numpy as np
import xarray as xr

import gstools_rowcol as rc
from gstools_rowcol.models import randomized, scales

_MEMBERS = 8


@dataclass(frozen=True)
class Job:
    model: gs.CovModel
    mesh: Sequence[np.ndarray] | np.ndarray
    """The axes of a grid, or points (dim, n)."""
    data: np.ndarray | None = None

    def values(self) -> np.ndarray:
        """Return smooth data. The time does not depend on them."""
        spans = np.ptp(self.data, axis=1, keepdims=True)
        return np.sin(3 * self.data / np.where(spans, spans, 1)).sum(axis=0)

    def field(self, generator: str = "auto") -> rc.SRF | rc.CondSRF:
        srf = rc.SRF(self.model, generator=generator, seed=1)
        return srf if self.data is None else srf.condition(self.data, self.values())

    def sample(self, field: rc.SRF | rc.CondSRF, **options: object) -> xr.DataArray:
        kind = "unstructured" if isinstance(self.mesh, np.ndarray) else "structured"
        return field(self.mesh, mesh_type=kind, **options)


def first_field(
    job: Job, generator: str = "auto"
) -> tuple[rc.SRF | rc.CondSRF, str, float]:
    """Return the field, its generator and the seconds, the model's set-up included."""
    for cached in (randomized.named_law, scales._of_law, scales._of_shape):
        cached.cache_clear()
    start = time.perf_counter()
    field = job.field(generator)
    return field, job.sample(field).generator, time.perf_counter() - start


def times_of(job: Job) -> tuple[str, float, float, float]:
    """Return the generator, and the seconds of the first field and of further ones.

    A further seed is a call of its own, and a further member is one of eight in a call.
    """
    field, generator, first = first_field(job)

    def seconds(**options: object) -> float:
        start = time.perf_counter()
        job.sample(field, **options)
        return time.perf_counter() - start

    further = statistics.median(seconds(seed=seed) for seed in (2, 3, 4))
    return generator, first, further, seconds(realizations=_MEMBERS) / _MEMBERS


def cells(shape: Sequence[int], steps: Sequence[float] | float = 1) -> list[np.ndarray]:
    along = zip(shape, np.broadcast_to(steps, len(shape)), strict=True)
    return [step * (np.arange(count) + 0.5) for count, step in along]


def scattered(count: int, sides: Sequence[float], seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).uniform(0, sides, (count, len(sides))).T


def drill_holes(count: int, sides: Sequence[float], samples: int = 40) -> np.ndarray:
    """Return samples along holes from the top, up to 30 degrees off the vertical."""
    rng = np.random.default_rng(0)
    collars = rng.uniform(0, sides, (count, len(sides)))
    collars[:, -1] = sides[-1]
    directions = rng.uniform(-0.4, 0.4, collars.shape)
    directions[:, -1] = -1
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    depths = sides[-1] * (np.arange(samples) + 0.5) / samples
    points = collars[:, None] + depths[:, None] * directions[:, None]
    return points.reshape(-1, len(sides)).T


def daily(stations: np.ndarray, days: int) -> np.ndarray:
    times = np.tile(np.arange(days), stations.shape[1])
    return np.vstack([np.repeat(stations, days, axis=1), times])


_PIT = (500, 500, 100)
_BLOCKS = cells((100, 100, 40), (5, 5, 2.5))


def _spherical(
    lengths: Sequence[float], degrees: Sequence[float], var: float
) -> gs.CovModel:
    return gs.Spherical(dim=3, var=var, len_scale=lengths, angles=np.radians(degrees))


def mine(holes: int) -> Job:
    short = _spherical([60, 40, 12], [60, 20, 0], 0.4)
    long = _spherical([250, 120, 40], [45, 30, 10], 0.4)
    return Job(rc.Nested(short, long, nugget=0.2), _BLOCKS, drill_holes(holes, _PIT))


def _one_structure(mesh: Sequence[np.ndarray] | np.ndarray) -> Job:
    return Job(_spherical([120, 60, 20], [60, 20, 0], 1), mesh, drill_holes(50, _PIT))


def _stations(days: int, mesh: Sequence[np.ndarray] | np.ndarray) -> Job:
    weather, site = (
        gs.Exponential(temporal=True, spatial_dim=2, var=0.45, len_scale=lengths)
        for lengths in ([600, 600, 2.5], [30, 30, 300])
    )
    data = daily(scattered(50, (700, 700)), days)
    return Job(rc.Nested(weather, site, nugget=0.1), mesh, data)


def _globe() -> Job:
    model = gs.Exponential(latlon=True, len_scale=1000, geo_scale=gs.KM_SCALE)
    heights, longitudes = scattered(3000, (2, 360))
    stations = np.array([np.degrees(np.arcsin(heights - 1)), longitudes])
    return Job(model, [np.arange(-90.0, 91), np.arange(360.0)], stations)


_ONE_TARGET = np.array([[350.0], [350.0], [40.0]])
JOBS: dict[str, Callable[[], Job]] = {
    "Mine, 100 holes": lambda: mine(100),
    "Mine, 300 holes": lambda: mine(300),
    "One Spherical, 50 holes": lambda: _one_structure(_BLOCKS),
    "The same on 50,000 points": lambda: _one_structure(scattered(50_000, _PIT, 1)),
    "Nested, 300 x 300, 4,200 data": lambda: Job(
        rc.Nested(
            gs.Spherical(dim=2, var=0.5, len_scale=[60, 12], angles=1),
            gs.Exponential(dim=2, var=0.5, len_scale=[240, 30], angles=-0.3),
        ),
        cells((300, 300)),
        scattered(4200, (300, 300)),
    ),
    "Matern 1.5, 300 x 300, 3,000 data": lambda: Job(
        gs.Matern(dim=2, nu=1.5, len_scale=20, nugget=0.01),
        cells((300, 300)),
        scattered(3000, (300, 300)),
    ),
    "50 stations, 79 days, one target": lambda: _stations(79, _ONE_TARGET),
    "50 stations, 81 days, one target": lambda: _stations(81, _ONE_TARGET),
    "50 stations, a year on 20 x 20": lambda: _stations(
        365, [*cells((20, 20), 35), np.arange(365.0)]
    ),
    "Exponential, 40,000 data, 10 targets": lambda: Job(
        gs.Exponential(dim=2, len_scale=50, nugget=0.1),
        scattered(10, (1000, 1000), 1),
        scattered(40_000, (1000, 1000)),
    ),
    "TPLGaussian [5000], 512 x 512": lambda: Job(
        gs.TPLGaussian(dim=2, hurst=0.8, len_scale=5000), cells((512, 512))
    ),
    "Matern 3, 20,000 points": lambda: Job(
        gs.Matern(dim=2, nu=3, len_scale=20), scattered(20_000, (100, 100))
    ),
    "1-degree globe, 3,000 stations": _globe,
}
