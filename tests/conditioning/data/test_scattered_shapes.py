"""Means over shapes whose parts lie far apart, beside sums over fine grids."""

import geopandas
import gstools as gs
import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

import gstools_rowcol as rc

pytestmark = pytest.mark.filterwarnings("error")

MODEL = gs.Exponential(dim=2, len_scale=5)
SQUARE = shapely.box(0, 0, 10, 10)
NODES = np.array([[5, 1, 12, 9.0], [5, 2, 4, 9]])


def kriged(shape, model=MODEL, nodes=NODES):
    field = rc.SRF(model).condition(geopandas.GeoSeries([shape]), [1])
    return field.kriging_mean(nodes).values, field.kriging_variance(nodes).values


def by_brute_force(points, weights, model=MODEL, nodes=NODES):
    weights = weights / weights.sum()
    places, targets = (model.isometrize(x).T for x in (points, nodes))
    with_nodes = model.covariance(cdist(targets, places)) @ weights
    own = weights @ model.covariance(cdist(places, places)) @ weights
    return with_nodes / own, 1 - with_nodes**2 / own


def midpoints(box, count):
    west, south, east, north = box.bounds
    shares = (np.arange(count) + 0.5) / count
    axes = west + (east - west) * shares, south + (north - south) * shares
    return gs.generate_grid(axes), np.full(count**2, box.area / count**2)


@pytest.mark.parametrize(
    "others",
    [
        [shapely.box(90, 90, 90.25, 90.25)],
        [shapely.box(1e4, 1e4, 1e4 + 10, 1e4 + 10)],
        [shapely.box(200, 0, 204, 6), shapely.box(0, -300, 5, -295)],
        [shapely.box(10, 0, 500, 1e-4), shapely.box(500 - 1e-4, 1e-4, 500, 400)],
    ],
    ids=["an islet", "a twin", "three parts", "a tail"],
)
def test_each_part_of_a_polygon_keeps_its_extent(others):
    boxes = [SQUARE, *others]
    points, weights = map(
        np.hstack, zip(*(midpoints(x, 30) for x in boxes), strict=True)
    )
    found = kriged(shapely.union_all(boxes))
    np.testing.assert_allclose(found, by_brute_force(points, weights), atol=4e-3)


def test_a_short_part_of_a_line_counts():
    model = gs.Exponential(dim=2, len_scale=500)
    parts = [[(0, 0), (9.6, 0)], [(3000, 0), (3000.4, 0)]]
    x = (np.arange(1000) + 0.5) / 100
    points = np.array([np.where(x < 9.6, x, x + 2990.4), 0 * x])
    nodes = np.array([[5, 3000.0], [5, 1]])
    found = kriged(shapely.MultiLineString(parts), model, nodes)
    expected = by_brute_force(points, np.ones(1000), model, nodes)
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_a_line_on_the_globe_is_averaged_by_its_true_length():
    model = gs.Exponential(latlon=True, len_scale=0.3)
    shares = (np.arange(400) + 0.5) / 400
    meridian, parallel = [30 + 40 * shares, 0 * shares], [70 + 0 * shares, 60 * shares]
    weights = np.repeat([40, 60 * np.cos(np.radians(70))], 400)
    nodes = np.array([[35, 70, 60.0], [2, 50, 10]])
    found = kriged(shapely.LineString([(0, 30), (0, 70), (60, 70)]), model, nodes)
    expected = by_brute_force(np.hstack([meridian, parallel]), weights, model, nodes)
    np.testing.assert_allclose(found, expected, atol=4e-3)


def test_a_slanted_line_on_the_globe_is_shorter_towards_the_pole():
    model = gs.Exponential(latlon=True, len_scale=0.3)
    shares = (np.arange(800) + 0.5) / 800
    points = np.array([10 + 70 * shares, 150 * shares])
    weights = np.hypot(70, 150 * np.cos(np.radians(points[0])))
    nodes = np.array([[15, 75, 50.0], [12, 140, 80]])
    found = kriged(shapely.LineString([(0, 10), (150, 80)]), model, nodes)
    np.testing.assert_allclose(
        found, by_brute_force(points, weights, model, nodes), atol=4e-3
    )


def test_a_polygon_across_the_date_line():
    model = gs.Exponential(latlon=True, len_scale=0.05)
    parts = [shapely.box(177, 40, 180, 44), shapely.box(-180, 40, -178, 44)]
    points, weights = midpoints(shapely.box(177, 40, 182, 44), 30)
    nodes = np.array([[42, 41, 45.0], [179, -179, 178]])
    weights = weights * np.cos(np.radians(points[1]))
    expected = by_brute_force(points[::-1], weights, model, nodes)
    found = kriged(shapely.MultiPolygon(parts), model, nodes)
    np.testing.assert_allclose(found, expected, atol=4e-3)
