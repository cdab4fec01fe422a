"""Exact covariances of samplers and of models, for comparison."""

import re
from pathlib import Path
from unittest import mock

import gstools as gs
import numpy as np
import pytest

from gstools_rowcol.core.noise import Noise

ROOT = Path(__file__).parents[1]


def floors():
    """Return the folders of the package from the top down, as the manual lists them.

    The checks of the C import this module in a copy that has no manual.
    """
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    return re.findall(r"^\| `(\w+)(?:/|\.py)` \|", text, re.M)


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} has its own licence and is not in the repository")
    return path


def sampler_of(srf):
    """Return that of the last plan of rows and columns."""
    return srf._choice._last.value.sampler.source.whole


def _scramble(words):
    words = (words ^ (words >> 29)) * np.uint64(0xD6E8FEB86659FD93)
    return words ^ (words >> 32)


class UnitNoise:
    """Noise whose realization k is 1 at the k-th address and 0 elsewhere."""

    def __init__(self, units, seen=None, path=1):
        self.units, self.seen, self.path = units, seen, path

    def __len__(self):
        return len(self.units)

    def __getitem__(self, members):
        return UnitNoise(self.units[members], self.seen, self.path)

    def child(self, number):
        # Python hashes -1 and -2 alike.
        return UnitNoise(self.units, self.seen, hash((self.path, 2 * number)) % 2**63)

    def normal(self, *address):
        ids = np.array([self.path], np.uint64)
        for index in address:
            ids = _scramble(_scramble(ids) + index.astype(np.uint64))
        if self.seen is not None:
            self.seen.append(ids.ravel())
        return np.equal.outer(self.units, ids).astype(float, order="C")

    def add_bumps(self, out, bumps):
        bumps.add_sums(out, self.normal)

    def box(self, *sides, amplitudes=None):
        values = self.normal(*np.ix_(*sides))
        if amplitudes is not None:
            values *= np.repeat(amplitudes, 2).reshape(values.shape[1:])
        return values


def linear_map(sample):
    """Push the identity through `sample(realizations)`; return (noise, node)."""
    seen = []

    def noise_of(units, seen=None):
        return lambda seed, _: UnitNoise(units, seen, hash((seed, 1)) % 2**63)

    with mock.patch.object(Noise, "from_seed", noise_of(np.zeros(1, np.uint64), seen)):
        offset = np.asarray(sample(1))
    units = np.unique(np.concatenate(seen))
    with mock.patch.object(Noise, "from_seed", noise_of(units)):
        return (np.asarray(sample(units.size)) - offset).reshape(units.size, -1)


def implied_covariance(srf, pos, mesh_type="structured"):
    factor = linear_map(lambda n: srf(pos, mesh_type=mesh_type, realizations=n))
    return factor.T @ factor


def dense_covariance(model, pos, mesh_type="structured"):
    points = gs.generate_grid(pos) if mesh_type == "structured" else np.asarray(pos)
    lags = points[:, :, None] - points[:, None, :]
    covariance = model.cov_spatial(lags).reshape(lags.shape[1:])
    return covariance + model.nugget * ~lags.any(axis=0)


def assert_exact(srf, pos, mesh_type="structured", tol=1e-8):
    """Check that the true error <= the recorded bound <= tol."""
    bound = srf(pos, mesh_type=mesh_type).attrs["covariance_error"]
    error = implied_covariance(srf, pos, mesh_type)
    error -= dense_covariance(srf.model, pos, mesh_type)
    assert np.abs(error).max() <= bound * srf.model.var + 1e-14 * srf.model.sill
    assert bound <= tol


def assert_ensemble_covariance(members, expected, sigmas=4.5):
    """Compare the covariance of zero-mean Gaussian members within standard errors."""
    members = np.asarray(members).reshape(len(members), -1)
    variance = np.diag(expected)
    standard_error = np.sqrt(
        (np.outer(variance, variance) + expected**2) / len(members)
    )
    sampled = members.T @ members / len(members)
    assert (np.abs(sampled - expected) <= sigmas * standard_error + 1e-12).all()
