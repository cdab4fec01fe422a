"""The spaces, models and meshes that a random job may have."""

from dataclasses import dataclass
from functools import partial

import gstools as gs
import numpy as np
from dense_cokriging import correlations
from local_formula import local_covariance

import gstools_rowcol as rc

SIDE = 5
"""Each job lies within so many steps along each axis."""
FIRST_DAY = 19_780
"""27 February 2024, in days since 1970."""


def pick(rng, *options, odds=None):
    odds = odds and np.divide(odds, sum(odds))
    return options[rng.choice(len(options), p=odds)]


def chance(rng, probability):
    return bool(rng.random() < probability)


@dataclass(frozen=True)
class Space:
    names: tuple
    origin: np.ndarray
    steps: np.ndarray

    @property
    def dim(self):
        return len(self.names)

    @property
    def on_the_globe(self):
        return "lat" in self.names

    @property
    def is_dated(self):
        return "time" in self.names

    @property
    def has_a_pole(self):
        return self.on_the_globe and self.origin[0] > 70

    def along(self, axis, steps):
        """Return coordinates. Times are whole minutes, so that dates can hold them."""
        x = self.origin[axis] + self.steps[axis] * np.asarray(steps, float)
        if self.names[axis] == "lat":
            x = np.minimum(x, 90)
        return np.round(1440 * x) / 1440 if self.names[axis] == "time" else x

    def at(self, steps):
        return np.array([self.along(axis, x) for axis, x in enumerate(steps)])

    def in_steps(self, *columns):
        """Return smooth coordinates of about the size of a job, on any turn."""
        steps = [
            (x - a) / b
            for x, a, b in zip(columns, self.origin, self.steps, strict=True)
        ]
        if self.on_the_globe:
            east = np.sin(np.radians(columns[1] - self.origin[1]))
            steps[1] = 20 * east * np.cos(np.radians(columns[0]))
        return steps


def draw_space(rng):
    names = pick(
        rng,
        *(("x",), ("x", "y"), ("x", "y", "z"), ("x", "time"), ("x", "y", "time")),
        *(("lat", "lon"), ("lat", "lon", "time")),
        odds=[2, 7, 2, 1, 2, 4, 1],
    )
    ends = {
        "x": (45.3, 0.7),
        "y": (-3.1, 0.9),
        "z": (-2.2, 0.3),
        "time": (FIRST_DAY, 1),
    }
    ends["lat"] = pick(rng, (40.1, 2.3), (80, 2), odds=[3, 1])
    ends["lon"] = pick(rng, (-7.3, 3.1), (173.4, 3.1))
    origin, steps = np.array([ends[name] for name in names]).T
    return Space(names, origin, steps)


@dataclass(frozen=True)
class Structure:
    kind: str
    plain: gs.CovModel
    """Of unit variance. Its maps and its wind come on top."""
    space: Space

    @property
    def is_smooth(self):
        return self.kind in ("Gaussian", "Matern")

    @property
    def is_radial(self):
        return self.kind in ("Exponential", "Gaussian", "Matern", "Spherical", "Stable")

    def _variance(self, *columns):
        return 1 + 0.4 * np.sin(self.space.in_steps(*columns)[0] / 2)

    def _angle(self, *columns):
        return self.space.in_steps(*columns)[0] / 5

    def model(self, sill, located):
        """Return it as a user does. `located` wraps a function of the coordinates."""
        model = type(self.plain)(**{**self.arguments, "var": sill})
        if self.kind == "variance map":
            return rc.Nonstationary(
                model, var=located(partial(_scaled, self._variance, sill))
            )
        if self.kind == "angle map":
            return rc.Nonstationary(model, angles=located(self._angle))
        return rc.Advected(model, self.wind) if self.kind == "Advected" else model

    @property
    def wind(self):
        return np.full(self.space.dim - 1, 0.4)

    @property
    def arguments(self):
        keys = "len_scale", "anis", "angles", "latlon", "temporal", "dim"
        return {key: getattr(self.plain, key) for key in (*keys, *self.plain.opt_arg)}

    def correlations(self, points):
        """Return the matrix among points, by the formulas of the manual."""
        if self.kind == "angle map":
            return local_covariance(self.plain, points, angles=self._angle)
        if self.kind == "Advected":
            points = points - np.outer([*self.wind, 0], points[-1] - FIRST_DAY)
        deviations = (
            np.sqrt(self._variance(*points)) if self.kind == "variance map" else 1
        )
        return correlations(self.plain, points) * np.outer(deviations, deviations)


def _scaled(function, factor, *columns):
    return factor * function(*columns)


def draw_structure(rng, space, *, plain):
    """A `plain` one is rough, and a function of distance."""
    kinds = {"Exponential": 4, "Spherical": 3, "Stable": 1}
    if space.on_the_globe and space.is_dated:
        del kinds["Spherical"]  # It is no covariance in 4-D.
    if not plain:
        kinds |= {"Gaussian": 2, "Matern": 1, "variance map": 1}
    if not (plain or space.on_the_globe):
        kinds |= {"separable": 1, "Advected": 2 * space.is_dated}
        kinds["angle map"] = space.names == ("x", "y")
    kind = pick(rng, *kinds, odds=[*kinds.values()])
    lengths = (
        space.steps * rng.uniform(1.5, 4, space.dim) * (2 if kind == "Spherical" else 1)
    )
    options = {"Matern": {"nu": 1.5}, "Stable": {"alpha": 1.3}}.get(kind, {})
    if space.on_the_globe:
        length = np.radians(lengths[0])
        options |= {"latlon": True, "len_scale": length}
        options |= {"anis": [1, 1, lengths[-1] / length]} if space.is_dated else {}
    else:
        options |= {"dim": space.dim, "len_scale": lengths}
        if kind != "separable" and space.dim - space.is_dated > 1 and chance(rng, 0.5):
            options["angles"] = rng.uniform(-1, 1)
    formula = (
        rc.OrnsteinUhlenbeck
        if kind == "separable"
        else getattr(gs, kind, gs.Exponential)
    )
    return Structure(kind, formula(temporal=space.is_dated, **options), space)


@dataclass(frozen=True)
class Nodes:
    kind: str
    """One of "even" and "uneven", which are grids, "curved" and "points"."""
    coordinates: np.ndarray
    """(dim, *shape)"""

    @property
    def is_a_grid(self):
        return self.kind in ("even", "uneven")

    @property
    def points(self):
        return self.coordinates.reshape(len(self.coordinates), -1)

    @property
    def axes(self):
        return [np.unique(x) for x in self.coordinates]


def draw_nodes(rng, space):
    kind = pick(rng, "even", "uneven", "curved", "points", odds=[5, 2, 2, 2])
    if kind == "points" or (kind == "curved" and space.dim - space.is_dated < 2):
        steps = rng.uniform(0, SIDE, (space.dim, 25))
        steps[:, -1] = steps[:, 0]  # Two nodes coincide.
        return Nodes("points", space.at(steps))
    counts = [[SIDE + 1], [SIDE + 1, SIDE], [4, 4, 3]][space.dim - 1]
    axes = [np.arange(SIDE + 1.0)[-count:] for count in counts]
    if kind == "uneven":
        axes = [x - rng.uniform(0, 0.4, x.size) * (x < SIDE) for x in axes]
    steps = np.array(np.meshgrid(*axes, indexing="ij"))
    if kind == "curved":
        steps[:2] = 0.9 * steps[:2] + 0.013 * steps[1::-1] ** 2
    return Nodes(kind, space.at(steps))
