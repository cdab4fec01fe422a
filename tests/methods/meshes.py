"""Meshes as modellers have them, with a few thousand points in about 1,000 m."""

import gstools as gs
import numpy as np
from scipy.spatial import Voronoi


def random_2d():
    return np.random.default_rng(0).uniform(0, 1000, (2, 3001))


def random_3d():
    return np.random.default_rng(0).uniform(0, 1000, (3, 3001))


def refined_grid():
    widths = np.repeat([100, 50, 25, 50, 100], [20, 10, 20, 10, 20])
    return gs.generate_grid([np.cumsum(widths) - widths / 2] * 2)


def voronoi():
    rng = np.random.default_rng(0)
    seeds = np.vstack([rng.uniform(0, 1000, (2500, 2)), rng.normal(500, 60, (1500, 2))])
    cells = Voronoi(seeds)
    closed = [corners for corners in cells.regions if corners and -1 not in corners]
    return np.array([cells.vertices[corners].mean(axis=0) for corners in closed]).T


def thin_layers():
    x, y, layer = gs.generate_grid([50.0 * np.arange(20)] * 2 + [np.arange(12)])
    top = 30 * np.sin(x / 170) * np.cos(y / 230)
    return np.array([x, y, top - layer * (0.5 + x / 2000)])


def toward_a_well():
    radii, angles = gs.generate_grid(
        [np.geomspace(0.5, 500, 70), np.arange(60) / 30 * np.pi]
    )
    return np.array(
        [512_000 + radii * np.cos(angles), 5_400_000 + radii * np.sin(angles)]
    )


def boreholes():
    rng, depth = np.random.default_rng(0), 0.5 * np.arange(200)
    heads, drifts = rng.uniform(0, 1000, (2, 20, 1)), rng.normal(0, 0.2, (2, 20, 1))
    return np.vstack([(heads + drifts * depth).reshape(2, -1), np.tile(-depth, 20)])


def grid_and_a_stray():
    return np.c_[gs.generate_grid([16.0 * np.arange(60)] * 2), [1e5 * np.pi, 7.7]]


MESHES = [
    random_2d,
    random_3d,
    refined_grid,
    voronoi,
    thin_layers,
    toward_a_well,
    boreholes,
    grid_and_a_stray,
]
