"""Tables as people hold them."""

import io
import warnings

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gstools_rowcol as rc
from gstools_rowcol.conditioning.data.checks import warn_if_scrambled

MODEL = gs.Spherical(dim=2, len_scale=300)
CORNER = np.array([[512_000], [5_400_000]])
AXES = list(CORNER + 100.0 * np.arange(11))
POINTS = CORNER + np.random.default_rng(0).uniform(0, 1000, (2, 12))
VALUES = 7 + np.sin(np.arange(12))

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_points_in_rows_are_noticed():
    field = rc.CondSRF(gs.krige.Ordinary(MODEL, POINTS.T, VALUES))
    with pytest.warns(UserWarning) as caught:
        field.structured(AXES)
    assert "points.T" in str(caught[0].message)


@given(st.integers(2, 3), st.integers(1, 60), st.integers(0, 999))
def test_points_in_columns_are_not(dim, count, seed):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="error"):
        warn_if_scrambled(
            rng.uniform(0, 1, (dim, count)) * rng.uniform(0.5, 2, (dim, 1))
        )
        warn_if_scrambled(gs.generate_grid([range(count)] + [range(2)] * (dim - 1)))


def test_data_out_of_reach():
    degrees = [[9.1, 9.2], [48.7, 48.8]]
    facies = rc.SequentialIndicator(MODEL, cond_pos=degrees, cond_val=["a", "b"])
    for field in (rc.SRF(MODEL).condition(degrees, [1, 2]), facies):
        with pytest.warns(
            UserWarning, match=r"span \[9.1, 9.2\].*spans \[512000, 513000\]"
        ):
            field.structured(AXES)
    beside = rc.SRF(MODEL).condition(CORNER - [[150], [0]], [5])
    assert beside.kriging_mean(AXES, "structured").max() > 1


@pytest.mark.parametrize(
    "code", [-999, -9999, -999.25, 9999, np.float32(-3.4028235e38)]
)
def test_a_code_for_a_missing_value(code):
    field = rc.SRF(MODEL, mean=7).condition(POINTS, np.r_[VALUES[1:], code])
    with pytest.warns(UserWarning, match=r"cond_val holds -?\d.*from 6.* NaN"):
        field.kriging_mean(POINTS)


def test_codes_among_skewed_values_drifts_and_labels():
    zinc = np.r_[np.geomspace(113, 1839, 11), 999]
    srf = rc.SRF(gs.Spherical(dim=2, var=1e5, len_scale=300))
    srf.condition(POINTS, zinc).kriging_mean(POINTS)
    with pytest.warns(UserWarning, match="holds -999"):
        srf.condition(POINTS, np.r_[zinc[:11], -999]).kriging_mean(POINTS)
    field = rc.CondSRF(gs.krige.ExtDrift(MODEL, POINTS, VALUES, np.arange(12)))
    with pytest.warns(UserWarning, match="ext_drift holds -9999"):
        field.kriging_mean(POINTS, ext_drift=np.r_[:11, -9999])
    with pytest.warns(UserWarning, match="holds -999"):
        rc.SequentialIndicator(MODEL, cond_pos=POINTS, cond_val=[1, 2, -999] * 4)


def facies(labels, proportions=None, **options):
    return rc.SequentialIndicator(
        MODEL,
        proportions,
        cond_pos=POINTS[:, : len(labels)],
        cond_val=labels,
        seed=1,
        **options,
    )


def test_spaces_and_letter_case_in_labels():
    shares, clean = {"sand": 0.5, "clay": 0.5}, ["sand", "sand", "sand", "clay"]
    messy = facies(
        ["sand", "Sand ", " SAND", "clay\xa0"], shares, rule=["Sand", "clay"]
    )
    xr.testing.assert_identical(
        messy.structured(AXES), facies(clean, shares).structured(AXES)
    )
    spaced = facies(["sand", "sand ", " sand", "clay"])
    xr.testing.assert_identical(spaced.structured(AXES), facies(clean).structured(AXES))
    assert facies([" 1", "2.0"], {1: 0.5, 2: 0.5})(POINTS[:, :2]).values.tolist() == [
        0,
        1,
    ]
    with pytest.warns(UserWarning, match=r"\['SAND', 'Sand', 'sand'\] differ only"):
        facies(["sand", "Sand ", " SAND", "clay"])
    two = {"SM": 0.5, "Sm": 0.5}
    assert facies(["Sm ", "SM"], two)(POINTS[:, :2]).values.tolist() == [1, 0]
    with pytest.raises(ValueError, match=r"'sm', which could be any of \['SM', 'Sm'\]"):
        facies(["sm"], two)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("13,6", "decimal=','"),
        ("1.013,6", "decimal=','"),
        ("<0.5", "upper="),
        ("n.d.", "na_values"),
        ("2020-01-05", "dates"),
    ],
)
def test_text_among_numbers_is_named(text, advice):
    table = pd.read_csv(io.StringIO(f"x;y;v\n1;2;3\n4;5;{text}\n"), sep=";")
    with pytest.raises(
        TypeError, match=f"entry 1 is the text '{text}'.*{advice}"
    ) as error:
        rc.SRF(MODEL).condition([table.x, table.y], table.v)
    assert ("dates" in str(error.value)) == (advice == "dates")


def test_a_missing_coordinate_that_gstools_lets_through():
    model, gappy = gs.Matern(dim=2, len_scale=300), POINTS.copy()
    gappy[1, 0], errors = np.nan, np.linspace(0, 1, 12)
    fields = [
        rc.CondSRF(
            gs.krige.Ordinary(model, p[:, k:], VALUES[k:], cond_err=errors[k:]), seed=1
        )
        for p, k in ((gappy, 0), (POINTS, 1))
    ]
    xr.testing.assert_identical(*(field.structured(AXES) for field in fields))
