"""GSLIB's angles, by what its manual says of them."""

import gstools as gs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import gstools_rowcol as rc

ANGLES = st.sampled_from([0, 90, -90, 180, 270]) | st.floats(-360, 360)


@given(ANGLES, ANGLES, ANGLES)
@settings(max_examples=200, deadline=None, derandomize=True)
def test_the_main_axes(azimuth, dip, rake):
    east, up = np.radians([azimuth, dip])
    major = np.array([np.sin(east) * np.cos(up), np.cos(east) * np.cos(up), np.sin(up)])
    left = np.array([-np.cos(east), np.sin(east), 0])
    minor = Rotation.from_rotvec(np.radians(rake) * major).apply(left)
    found = gs.Spherical(angles=rc.gslib_angles(azimuth, dip, rake)).main_axes()
    np.testing.assert_allclose(found, [major, minor, np.cross(major, minor)], atol=1e-9)


def test_a_positive_rake_lowers_the_right_side():
    minor = gs.Spherical(angles=rc.gslib_angles(0, 0, 30)).main_axes()[1]
    np.testing.assert_allclose(-minor, [0.75**0.5, 0, -0.5], atol=1e-15)


@pytest.mark.parametrize("azimuth", [0, 30, 135, 250])
def test_a_plane_takes_the_azimuth(azimuth):
    major = gs.Spherical(dim=2, angles=rc.gslib_angles(azimuth)).main_axes()[0]
    angle = np.radians(azimuth)
    np.testing.assert_allclose(major, [np.sin(angle), np.cos(angle)], atol=1e-15)


@pytest.mark.parametrize("dip", [np.nan, "30", [1, 2]])
def test_what_is_no_angle(dip):
    with pytest.raises(ValueError, match=r"dip=.* is no angle"):
        rc.gslib_angles(0, dip)
