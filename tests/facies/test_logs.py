"""The law of facies given dense well logs."""

import gstools as gs
import numpy as np
import pytest
from scipy import stats

import gstools_rowcol as rc
from gstools_rowcol.core.streams import Stream, stream
from gstools_rowcol.methods.truncated_normal import chains

Facies = rc.SequentialIndicator
LEVELS = np.arange(-5.995, 6, 0.01)


def step(rho):
    """The exponential model's transition between latent values on a fine grid."""
    return stats.norm.pdf(LEVELS, rho * LEVELS[:, None], np.sqrt(1 - rho**2)) * 0.01


def filtered(labels, length):
    """Return the law of the last latent value of a log, by a forward filter."""
    law, forward = stats.norm.pdf(LEVELS), step(np.exp(-1 / length))
    for label in labels:
        law = (law @ forward) * (label == (LEVELS > 0))
        law /= law.sum()
    return law


def test_a_thick_bed_gives_the_exact_odds():
    x, count = np.arange(400), 2500
    law, forward = filtered(x >= 5, 400), step(np.exp(-20 / 400))
    for _ in range(50):
        law = (law @ forward) * (LEVELS > 0)
    model = gs.Exponential(dim=1, len_scale=400)
    facies = Facies(model, [0.5, 0.5], cond_pos=x, cond_val=1 * (x >= 5), seed=1)
    members = facies(419 + 20 * np.arange(50), realizations=count)
    exact = law.sum()
    assert exact == pytest.approx(0.116, abs=2e-3)
    error = np.sqrt(exact * (1 - exact) / count)
    assert abs((members == 1).all("point").mean() - exact) < 3.5 * error
    assert members.chain_memory < 0.03


@pytest.mark.parametrize(
    ("size", "length", "count"), [(600, 400, 600), (1100, 60, 150)]
)
def test_latent_values_have_the_filters_moments(size, length, count):
    """The longer log is swung in blocks."""
    x = np.arange(size)
    labels = (x >= 5) & (x // 100 != 7)
    factor = np.linalg.cholesky(np.exp(-np.abs(x - x[:, None]) / length))
    bounds = np.where(labels, 0, -np.inf), np.where(labels, np.inf, 0)
    law = chains.TruncatedNormal(factor, *bounds)
    ends = law.sample(stream(Stream.CHAINS, 1, range(count)), law.check(None, 2)[0], 2)
    np.testing.assert_array_equal(ends > 0, np.broadcast_to(labels, ends.shape))
    for power in (1, 2):
        exact, values = filtered(labels, length) @ LEVELS**power, ends[:, -1] ** power
        assert abs(values.mean() - exact) < 4 * values.std() / count**0.5


def test_narrow_and_far_bounds():
    low, high = np.array([[-1, 2], [4, np.inf], [-np.inf, -3], [1, 1.01]]).T
    ends = chains.TruncatedNormal(np.eye(4), low, high).sample(
        stream(Stream.CHAINS, 1, range(2000)), 32, 1
    )
    for values, a, b in zip(ends.T, low, high, strict=True):
        assert stats.kstest(values, stats.truncnorm(a, b).cdf).pvalue > 1e-3


def block_with_logs(**options):
    model, axes = gs.Exponential(len_scale=[9, 9, 40]), [range(8), range(8), range(60)]
    truth = Facies(model, [0.4, 0.6], seed=2).structured(axes)
    logs = truth.isel(x=[1, 6], y=[1, 4, 7]).to_dataframe().reset_index()
    wells = {"cond_pos": [logs.x, logs.y, logs.z], "cond_val": logs.field}
    return Facies(model, [0.4, 0.6], **wells, **options), axes


def test_the_default_agrees_with_long_chains_in_3d(monkeypatch):
    count = 200
    long, axes = block_with_logs(seed=2, sweeps=40)
    q = long.structured(axes, realizations=count).mean(["x", "y"])[:, ::10]
    monkeypatch.setattr(chains, "BLOCK_SIZE", 100)
    monkeypatch.setattr(
        "gstools_rowcol.methods.truncated_normal.blocks.BLOCK_SIZE", 100
    )
    members = block_with_logs(seed=1)[0].structured(axes, realizations=count)
    p = members.mean(["x", "y"])[:, ::10]
    error = np.sqrt((p.var("realization") + q.var("realization")) / count)
    assert (abs((p - q).mean("realization")) < 4 * error).all()
    again = block_with_logs(seed=1, workers=1)[0].structured(
        axes, realizations=range(7, 9)
    )
    np.testing.assert_array_equal(again, members[7:9])


def test_a_given_length_is_kept_and_checked():
    x, model = np.arange(400), gs.Exponential(dim=1, len_scale=400)
    log = {"cond_pos": x, "cond_val": 1 * (x >= 5)}
    assert Facies(model, [0.5, 0.5], sweeps=30, **log)([500]).sweeps == 30
    with pytest.warns(rc.AccuracyWarning, match="After 1 sweep.*larger sweeps="):
        assert Facies(model, [0.5, 0.5], sweeps=1, **log)([500]).chain_memory > 0.1


@pytest.mark.parametrize("conflicts", ["raise", "majority"])
def test_a_section_merges_its_wells_as_a_block_does(conflicts):
    z = np.tile(np.arange(0.01, 19.4, 0.02), 5)
    x, y = np.repeat(
        [[5, 15, 25, 35, 45], [0.1, -0.2, 0, 3.1, -6]], z.size // 5, axis=1
    )
    labels = (np.rint(z) // 4 + (x > 20)) % 2
    facies = Facies(
        gs.Exponential(len_scale=[20, 20, 6]),
        cond_pos=[x, y + z / 500, z],
        cond_val=labels,
        conflicts=conflicts,
        seed=1,
    )
    section = facies.structured([range(50), [0], range(20)]).squeeze()
    assert facies._cache.data.value.placed.rows.size == 5 * 20
    assert section.dropped_data == 0
    near = np.abs(y) < 1
    cells = x[near].astype(int), np.rint(z[near]).astype(int)
    np.testing.assert_array_equal(section.values[cells], labels[near])


def test_data_that_differ_beside_a_section_are_no_conflict():
    facies = Facies(
        gs.Exponential(dim=2), cond_pos=[[3.1, 3.3], [0.2, 0.2]], cond_val=[0, 1]
    )
    assert facies.structured([range(9), [0]]).dropped_data == 0
