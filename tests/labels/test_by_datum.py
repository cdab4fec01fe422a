"""Groups, and new values, find their data however an image was laid out."""

import pickle

import gstools as gs
import numpy as np
import pytest
import xarray as xr

import gstools_rowcol as rc

pytestmark = pytest.mark.filterwarnings("error")

SRF = rc.SRF(gs.Exponential(dim=2, len_scale=4), seed=1)
IMAGE = SRF.structured([range(6), range(4)]).transpose("y", "x")[::-1]
GAPPY = IMAGE.where(IMAGE.max() > IMAGE)
BLOCKS = (IMAGE.x // 2 + 3 * (IMAGE.y // 3)).astype(str).transpose("y", "x")


def as_a_table(image):
    columns = xr.broadcast(image, image.x, image.y, BLOCKS)
    values, x, y, groups = (
        c.transpose("x", "y").sortby("y").values.ravel() for c in columns
    )
    return SRF.condition([x, y], values).cross_validate(groups)


@pytest.mark.parametrize("image", [IMAGE, GAPPY], ids=["whole", "gappy"])
@pytest.mark.parametrize(
    "groups",
    [
        BLOCKS,
        BLOCKS.T,
        BLOCKS.sortby("y"),
        BLOCKS.values,
        BLOCKS.values.tolist(),
        BLOCKS.drop_vars(["x", "y"]).T,
        xr.DataArray([[0, 1], [2, 3], [4, 5]], {"x": [0.5, 2.5, 4.5], "y": [1, 4]}),
    ],
)
def test_groups_of_an_image(image, groups):
    field = pickle.loads(pickle.dumps(SRF.condition(image)))
    xr.testing.assert_allclose(field.cross_validate(groups), as_a_table(image))


@pytest.mark.parametrize("image", [IMAGE, GAPPY], ids=["whole", "gappy"])
def test_groups_made_from_an_earlier_result(image):
    field = SRF.condition(image)
    rows = field.cross_validate()
    groups = rows.x // 2 + 3 * (rows.y // 3)
    for given in (groups, groups[::-1]):
        xr.testing.assert_allclose(field.cross_validate(given), as_a_table(image))


def test_flat_groups_of_a_reordered_image_warn():
    with pytest.warns(UserWarning, match=r"groups has the shape \(24,\).*ascending"):
        SRF.condition(IMAGE).cross_validate(BLOCKS.values.ravel())


def test_rows_at_one_place_keep_their_own_groups():
    x, y, holes = [0, 0, 3, 3, 5], [1, 1, 2, 2, 0], list("abbca")
    field = SRF.condition([x, y], [1, 1.5, 0, -1, 2], 0.1)
    expected = field.cross_validate(holes)
    for east in (x, np.add(x, 5e5)):
        groups = xr.DataArray(holes, {"x": ("row", east), "y": ("row", y)}, "row")
        xr.testing.assert_identical(field.cross_validate(groups), expected)


def test_a_new_image_replaces_the_values_and_the_errors():
    new, errors = IMAGE**2, 0.1 + abs(IMAGE)
    expected = SRF.condition(new, cond_err=errors).kriging_mean(IMAGE)
    for given in (lambda x: x, lambda x: x.T, lambda x: x.values):
        field = SRF.condition(IMAGE)
        field.krige.set_condition(cond_val=given(new), cond_err=given(errors))
        xr.testing.assert_allclose(field.kriging_mean(IMAGE), expected)


def test_a_map_of_blocks_with_as_many_entries_as_there_are_data():
    x, y = np.random.default_rng(0).uniform(0, 3, (2, BLOCKS.size))
    field = SRF.condition([x, y], np.sin(x))
    expected = field.cross_validate(
        BLOCKS.sel(x=xr.DataArray(x), y=xr.DataArray(y), method="nearest").values
    )
    xr.testing.assert_identical(field.cross_validate(BLOCKS), expected)


def test_a_column_with_labels_of_no_use_goes_by_position():
    field, holes = SRF.condition([[0, 1, 3], [1, 2, 2]], [1, 0, -1]), [0, 0, 1]
    labels = {"xc": ("row", [1, 2, 3]), "x_err": ("row", [0, 0, 0])}
    found = field.cross_validate(xr.DataArray(holes, labels, "row"))
    xr.testing.assert_identical(found, field.cross_validate(holes))
