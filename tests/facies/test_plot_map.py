"""Maps of facies have north at the top, and sections have the top at the top."""

import flopy
import gstools as gs
import numpy as np
import pytest
import xarray as xr

import gstools_rowcol as rc

LAYERS = {"top": np.zeros((4, 5)), "botm": -np.cumsum(np.ones((3, 4, 5)), axis=0)}


def facies_on(grid, dim):
    model = gs.Gaussian(dim=dim, len_scale=2)
    return rc.SequentialIndicator(model, [0.3, 0.3, 0.4], seed=1).mesh(grid)


def drawn(codes, **options):
    """Return the middle of each cell on the page, and its code."""
    ax = rc.SequentialIndicator.plot_map(codes, **options)
    cells = ax.collections[0]
    assert not (ax.xaxis_inverted() or ax.yaxis_inverted())
    if not hasattr(cells, "get_coordinates"):
        return *cells.get_offsets().T, cells.get_array()
    corners = cells.get_coordinates()
    x, y = np.moveaxis(corners[1:, 1:] + corners[:-1, :-1], -1, 0) / 2
    return x.ravel(), y.ravel(), cells.get_array().ravel()


def assert_drawn_at(codes, shown, across, up):
    expected = xr.broadcast(shown[across], shown[up], shown)
    expected = [x.transpose(*shown.dims).values.ravel() for x in expected]
    np.testing.assert_allclose(drawn(codes), expected, atol=1e-9)


@pytest.mark.parametrize("angle", [0, 20])
def test_a_flopy_grid_is_drawn_where_it_lies(angle):
    grid = flopy.discretization.StructuredGrid(
        np.ones(4), np.ones(5), xoff=700, yoff=50, angrot=angle, **LAYERS
    )
    layer, block = facies_on(grid, 2), facies_on(grid, 3)
    assert_drawn_at(layer, layer, "x", "y")
    assert_drawn_at(block[0], block[0], "x", "y")
    assert_drawn_at(block, block.isel(row=2), "x", "z")


def test_listed_cells_are_drawn_as_points():
    x, y = np.random.default_rng(0).uniform(0, 9, (2, 30))
    z = np.outer([0, -1, -2], np.ones(30))
    coords = {"x": ("cell", x), "y": ("cell", y), "z": (("layer", "cell"), z)}
    facies = rc.SequentialIndicator(gs.Gaussian(dim=3), [0.5, 0.5], seed=1)
    block = facies.structured(xr.Dataset(coords=coords)).transpose("layer", ...)
    assert_drawn_at(block[0], block[0], "x", "y")
    assert_drawn_at(block, block[1], "x", "y")


def test_the_users_own_choice_of_axes_holds():
    grid = flopy.discretization.StructuredGrid(np.ones(4), np.ones(5), xoff=700)
    across, up, _ = drawn(facies_on(grid, 2), x="col", y="row")
    assert (across.max(), up.max()) == (4, 3)
