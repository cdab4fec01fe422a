"""Each compiled loop against its twin, and each twin against the plain formula."""

from fractions import Fraction

import gstools as gs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from scipy.interpolate import interp1d
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from twins import assert_all_give, many, misaligned, needs_compiled, rngs, sizes

from gstools_rowcol.kernels import dispatch, noise, pairs
from gstools_rowcol.kernels.bounces import bounce
from gstools_rowcol.kernels.bumps import Bump, Places, locate
from gstools_rowcol.kernels.ellipses import EllipseBumps, ellipse_pairs
from gstools_rowcol.kernels.patches import bump_sums, spline_sums
from gstools_rowcol.kernels.radial import RadialTable
from gstools_rowcol.kernels.recursion import Recursion
from gstools_rowcol.kernels.spread import spread

few = st.integers(0, 3)
dtypes = st.sampled_from([np.float64, np.float32])


def words(rng, shape):
    return misaligned(rng.integers(2**64, size=shape, dtype=np.uint64), rng)


def bump_of(taps):
    return Bump(np.pi * 2**0.5 / max(taps, 4), taps, 0.7)


def weights_of(bump, fractions):
    distances = fractions[..., None] + (bump.taps - 1) / 2 - np.arange(bump.taps)
    return bump.amplitude * np.exp(-bump.sharpness * distances**2)


def within_a_border(values, rng):
    """Return a window on a larger array, and a check that the rest stays as it is."""
    widths = [(0, 0) if n == 1 else rng.integers(3, size=2) for n in values.shape]
    whole = misaligned(np.pad(values, widths, constant_values=7), rng)
    box = tuple(slice(a, a + n) for (a, _), n in zip(widths, values.shape, strict=True))

    def check():
        inside = whole[box].copy()
        whole[box] = 7
        assert (whole == 7).all()
        return inside

    return whole[box], check


@many
@given(rngs, sizes | st.integers(500, 20_000))
def test_words_and_normals(rng, count):
    counters = words(rng, count)
    assert_all_give(lambda: noise.mix(counters.copy()).view(np.uint32))
    assert_all_give(lambda: noise.normals(misaligned(counters, rng)))


def test_normals_agree_into_the_tails():
    keys = np.array([5], np.uint64)
    assert np.abs(noise.normals_in_box(keys, [range(10**6)])).max() > 4.5
    assert_all_give(lambda: noise.normals_in_box(keys, [range(10**6)]))


@many
@given(rngs, few, st.lists(sizes, min_size=1, max_size=3), st.booleans())
def test_normals_in_a_box(rng, members, sides, scaled):
    keys, lows = words(rng, members), rng.integers(-(2**62), 2**62, len(sides))
    sides[-1] *= 1 + scaled
    box = [range(low, low + side) for low, side in zip(lows, sides, strict=True)]
    counters = keys
    for axis, side in enumerate(box):
        counters = np.add.outer(counters, noise.offsets(np.array(side, np.int64)))
        counters = (noise.normals if axis == len(box) - 1 else noise.mix)(counters)
    amplitudes = misaligned(rng.random(np.prod(sides) // 2), rng) if scaled else None
    expected = (
        counters * np.repeat(amplitudes, 2).reshape(sides) if scaled else counters
    )
    assert_all_give(lambda: noise.normals_in_box(keys, box, amplitudes), expected)


@many
@given(rngs, sizes, st.floats(-3, 3), st.sampled_from([1, 1e7, 1e14]))
def test_locate(rng, count, factor, extent):
    x = misaligned(extent * rng.uniform(-1, 1, count), rng)
    x[::3] = np.rint(x[::3]) + 0.5
    assert_all_give(lambda: np.array(locate(factor, x)))
    for place, cell, fraction in zip(x, *locate(factor, x), strict=True):
        exact = Fraction(factor) * Fraction(place) - int(cell)
        assert abs(exact - Fraction(fraction)) < 2e-16
        assert abs(fraction) <= 0.5


@many
@given(
    rngs,
    few | st.just(17),
    st.lists(st.sampled_from([0, 1, 2, 5, 9]), max_size=2),
    sizes | st.just(600),
    st.just(1) | sizes,
    st.sampled_from([1, 4, 7, 8, 19, 35, 64]),
    st.sampled_from(["even", "descending", "uneven", "shuffled"]),
    st.sampled_from([0.01, 0.15, 1.0, 7.0, 40.0]),
    dtypes,
    st.booleans(),
)
def test_spread(rng, members, rows, count, later, taps, order, step, dtype, add):
    count = min(count, 70) if members > 3 else count
    later = min(later, 2) if count * step > 500 else later
    x = {
        "even": np.arange(count),
        "descending": np.arange(count)[::-1],
        "uneven": np.sort(rng.uniform(0, count, count)),
        "shuffled": rng.permutation(count),
    }[order]
    nodes, bump = locate(step, x + 0.3), bump_of(taps)
    shifts = Places(np.array(rng.integers(4, size=rows)), rng.uniform(-1, 1, rows))
    cells = shifts.cells.max(initial=0) + nodes.cells.max(initial=0) + taps
    values = misaligned(rng.normal(size=(members, *rows, cells, later)), rng)
    start = rng.normal(size=(members, *rows, count, later)).astype(dtype)
    expected = start.astype(float) if add else np.zeros(start.shape)
    for row in np.ndindex(*rows):
        windows = np.add.outer(shifts.cells[row] + nodes.cells, np.arange(taps))
        weights = weights_of(bump, shifts.fractions[row] + nodes.fractions)
        expected[:, *row] += np.einsum(
            "nt,mntl->mnl",
            weights,
            values[:, *row, windows].reshape(members, count, taps, later),
        )

    def job():
        out, check = within_a_border(start, rng)
        spread(out, values, shifts, nodes, bump, slack=1e-13, add=add)
        return check()

    assert_all_give(job, expected, 3e-6 if dtype is np.float32 else 2e-12)


@many
@given(rngs, few, sizes, st.lists(st.integers(1, 20), min_size=1, max_size=3), few)
def test_sums_over_patches(rng, members, count, taps, spare):
    def check(read, taps, weigh):
        box = misaligned(rng.normal(size=(members, *np.add(taps, 3 * spare))), rng)
        cells = rng.integers(3 * spare + 1, size=(len(taps), count))
        fractions = misaligned(rng.uniform(-1, 1, cells.shape), rng)
        expected = np.empty((members, count))
        for point in range(count):
            patch = box[:, *map(slice, cells[:, point], cells[:, point] + taps)]
            for axis in reversed(range(len(taps))):
                patch = patch @ weigh(axis, fractions[axis, point])
            expected[:, point] = patch
        assert_all_give(lambda: read(box, Places(cells, fractions)), expected, 1e-12)

    bumps = [bump_of(each) for each in taps]
    check(
        lambda *where: bump_sums(*where, bumps),
        taps,
        lambda axis, fraction: weights_of(bumps[axis], fraction),
    )
    polynomials = misaligned(rng.uniform(-0.3, 0.3, (taps[-1], taps[0])), rng)
    check(
        lambda *where: spline_sums(*where, polynomials),
        taps[:1] * len(taps),
        lambda axis, fraction: fraction ** np.arange(taps[-1]) @ polynomials,
    )


@pytest.mark.parametrize("taps", [(64, 33), (19, 20, 21), (4, 17, 5, 6), (5, 30, 14)])
@pytest.mark.parametrize("spare", [0, 1, 9])
def test_crowded_points_share_their_patches(taps, spare):
    rng, bumps = np.random.default_rng(0), [bump_of(each) for each in taps]
    box = misaligned(rng.normal(size=(2, *np.add(taps, spare))), rng)
    cells = rng.integers(spare + 1, size=(len(taps), 601))
    places = Places(cells, rng.uniform(-1, 1, cells.shape))
    alone = [
        bump_sums(box, Places(*(part[:, k, None].copy() for part in places)), bumps)
        for k in range(601)
    ]
    assert_all_give(lambda: bump_sums(box, places, bumps), np.hstack(alone), 1e-12)


@many
@given(rngs, sizes, sizes, st.just(1) | sizes, st.integers(1, 2), dtypes, st.booleans())
def test_recursion(rng, lines, count, columns, order, dtype, in_place):
    transitions = misaligned(rng.uniform(-0.5, 0.5, (count, order, order)), rng)
    gains = misaligned(rng.normal(size=(count, order)), rng)
    values = rng.normal(size=(lines, count, columns)).astype(dtype)
    state = start = rng.normal(size=(lines, order, columns))
    expected = np.empty(values.shape)
    for node in range(count):
        state = transitions[node] @ state + gains[node, :, None] * values[:, None, node]
        expected[:, node] = state[:, 0]

    def job():
        (out, check), end = within_a_border(values, rng), misaligned(start, rng)
        Recursion(transitions, gains).apply(out, out if in_place else values, end)
        return np.append(check(), end)

    assert_all_give(
        job, np.append(expected, state), 2e-6 if dtype is np.float32 else 1e-13
    )


@many
@given(rngs, few, sizes, st.sampled_from([0, 1, 5, 10_000]))
def test_bounces(rng, chains, walls, most):
    factor = rng.normal(size=(walls, walls + 2)) / (walls + 2) ** 0.5
    covariance = factor @ factor.T
    kicks = misaligned(-2 * covariance / covariance.diagonal()[:, None], rng)
    start, speeds = rng.normal(size=(2, chains, walls + 2)) @ factor.T
    floors = misaligned(start - rng.exponential(0.5, start.shape), rng)

    def job():
        x, v, left = (misaligned(a, rng) for a in (start, speeds, np.ones(chains)))
        bounce(x, v, left, floors, kicks, most)
        return np.hstack([x, v, left[:, None]])

    def energy(x, v):
        return sum(np.vecdot(a, np.linalg.solve(covariance, a.T).T) for a in (x, v))

    assert_all_give(job)
    x, v, left = np.hsplit(job(), [walls, 2 * walls])
    assert (x >= floors - 1e-9).all()
    assert most < 10_000 or not left.any()
    np.testing.assert_allclose(energy(x, v), energy(start, speeds), rtol=1e-7)


@many
@given(
    rngs, sizes | st.just(400), st.integers(1, 4), st.sampled_from([0, 0.03, 0.3, 9])
)
def test_close_pairs(rng, count, dim, reach):
    points = rng.random((count, dim)) ** 3
    points[count // 2 :: 5] = points[:1]
    expected = np.argwhere(np.triu(cdist(points, points) <= reach, 1))

    def job():
        found = np.sort(pairs.close_pairs(KDTree(points), reach), axis=0)
        return found.T[np.lexsort(found[::-1])]

    assert_all_give(job, expected)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pairs, "_POINTS_AT_ONCE", 37)
        assert_all_give(job, expected)


@many
@given(rngs, sizes, sizes, st.just(1) | sizes)
def test_clenshaw_step(rng, count, links, columns):
    index = rng.integers(max(count, 1), size=(2, links if count else 0), dtype=np.int32)
    diagonal, values = rng.normal(size=count), rng.normal(size=index.shape[1])
    dense = np.zeros((count, count))
    np.add.at(dense, tuple(index), values)
    before, latest, white = (
        misaligned(rng.normal(size=(count, columns)), rng) for _ in range(3)
    )
    expected = (dense + dense.T + np.diag(diagonal)) @ latest - before + 0.3 * white

    def job():
        out = misaligned(before, rng)
        pairs.PairMatrix(diagonal, index, values).clenshaw_step(out, latest, white, 0.3)
        return out

    assert_all_give(job, expected, 1e-13)


def spherical(h):
    return 1 - 1.5 * np.minimum(h, 1) + 0.5 * np.minimum(h, 1) ** 3


SMOOTH_ON_EACH_PIECE = {
    "exponential": lambda h: np.exp(-h),
    "gaussian": lambda h: np.exp(-h * h),
    "spherical": spherical,
    "stable": lambda h: np.exp(-(h**0.2)),
    "whittle": lambda h: np.maximum(h, 1e-300) * special.k1(np.maximum(h, 1e-300)),
}
AWKWARD = {
    "kink": lambda h: spherical(h / 1.2345),
    "kink beside an edge": lambda h: np.maximum(1 - h / (1 + 1e-7), 0),
    "waves": lambda h: special.j0(20 * h),
    "jump": lambda h: np.where(h > 0, 0.5 * np.exp(-h), 1),
}
TABLES = {
    name: (scaled := lambda r, f=f: 1e-9 * f(r / 2.5), RadialTable(scaled, 2.5))
    for name, f in {**SMOOTH_ON_EACH_PIECE, **AWKWARD}.items()
}


@many
@given(
    rngs, st.sampled_from(list(TABLES)), sizes, sizes | st.just(1100), st.integers(1, 4)
)
def test_radial_table(rng, name, rows, columns, dim):
    function, table = TABLES[name]
    first, second = (
        misaligned(rng.normal(size=(n, dim)) * 10 ** rng.normal(0, 4, (n, 1)), rng)
        for n in (rows, columns)
    )
    first[:1], first[1:2], first[2:3], second[:1] = 0, np.nan, 2.5 / dim**0.5, 0
    distances = cdist(first, second)

    def job():
        out = misaligned(np.empty(distances.shape), rng)
        table.between(out, first, second)
        return out

    # Waves far out turn the rounding of the distance into that of the value.
    atol = 1e-9 * (1e-8 if name == "waves" else 3e-14)
    assert_all_give(job, function(distances), atol)
    assert_all_give(lambda: table.at(distances), function(distances), atol)


@many
@given(
    rngs,
    st.sampled_from([name for name in TABLES if name != "waves"]),
    sizes,
    sizes | st.just(300),
    st.integers(0, 9),
    st.integers(1, 4),
    st.sampled_from([0, 1.7, 3, np.inf]),
)
def test_radial_sums(rng, name, count, sources, members, dim, reach):
    function, table = TABLES[name]
    targets = misaligned(rng.normal(size=(count, dim)) * 2, rng)
    places = misaligned(rng.normal(size=(dim, sources)) * 2, rng)
    targets[:1], targets[1:2], targets[2:3], places[:, :1] = 0, np.nan, 1e-12, 0
    factors = misaligned(rng.normal(size=(sources, members)), rng)
    order, distances = rng.permutation(count), cdist(places.T, targets)
    expected = factors.T @ np.where(distances <= reach, function(distances), 0)
    assert_all_give(
        lambda: table.sums(targets, order, places, factors, reach), expected, 1e-21
    )


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (gs.Spherical().cor, True),
        (gs.Cubic().cor, True),
        (gs.Circular(dim=2).cor, False),
        (lambda h: 1 - h, False),
        (lambda h: gs.Spherical().cor(h) + gs.Spherical().cor(1.5 * h), False),
        (lambda h: gs.Spherical().cor(h) + (np.abs(h - 3) < 0.1), False),
    ],
)
def test_only_a_polynomial_that_ends_is_taken_for_one(function, expected):
    assert RadialTable(function, 1).is_polynomial == expected


@needs_compiled
@pytest.mark.parametrize("name", SMOOTH_ON_EACH_PIECE)
@pytest.mark.parametrize("instructions", dispatch.AVAILABLE[:-1])
def test_the_table_alone_serves_the_usual_models(name, instructions):
    calls, function = [], SMOOTH_ON_EACH_PIECE[name]
    table = RadialTable(lambda h: calls.append(h.size) or function(h), 1)
    distances = np.r_[0, np.geomspace(1e-9, 4e3, 100_000)]
    with dispatch.using(instructions):
        table.at(np.ones(1))
        calls.clear()
        values = table.at(distances)
    assert calls == []
    np.testing.assert_allclose(values, function(distances), rtol=0, atol=1e-14)


@pytest.mark.usefixtures("kernels")
def test_a_function_need_not_reach_beyond_the_scan_for_its_range():
    lags = np.linspace(0, 8000, 9)
    table = RadialTable(interp1d(lags, 1 - lags / 8000), 1)
    np.testing.assert_allclose(table.at(np.array([0, 800, 6000.0])), [1, 0.9, 0.25])


def ellipses(rng, count, dim, widest):
    """Return matrices (count, dim, dim) with lengths from 1 to `widest`."""
    turns = np.linalg.qr(rng.normal(size=(count, dim, dim)))[0]
    arms = turns * widest ** rng.random((count, 1, dim))
    return arms @ arms.swapaxes(1, 2)


@many
@given(rngs, st.integers(1, 3), st.integers(0, 3), st.sampled_from([0, 1, 3, 15]))
def test_bumps_with_ellipses_of_their_own(rng, dim, count, members):
    matrices = ellipses(rng, count, dim, [60, 14, 2][dim - 1])
    roots, far = misaligned(np.linalg.cholesky(matrices), rng), rng.integers(2)
    centres = misaligned(-1e9 * far + rng.uniform(-3, 3, (count, dim)), rng)
    stretch = rng.uniform(0.6, 1)
    radius = rng.uniform(0.1, 5.5)
    keys = words(rng, members)
    bumps = EllipseBumps(centres, roots, stretch, radius, 0.7)
    atol = 1e-5 if far else 1e-11  # Far out, a lag keeps only seven digits.

    def summed(add, *source):
        add(out := misaligned(np.ones((members, count)), rng), *source)
        return out

    expected = np.ones((members, count))
    if count and members:
        sides = [
            range(x.start - rng.integers(3), x.stop + rng.integers(3))
            for x in bumps.sides
        ]
        box = misaligned(noise.normals_in_box(keys, sides), rng)
        lags = gs.generate_grid(sides).T - centres[:, None]
        squares = np.einsum(
            "nti,nij,ntj->nt", lags, np.linalg.inv(matrices * stretch**2), lags
        )
        sizes = 0.7 / np.linalg.det(matrices * stretch**2)[:, None] ** 0.25
        expected += (
            box.reshape(members, -1)
            @ (sizes * np.exp(-squares) * (squares <= radius**2)).T
        )
        assert_all_give(lambda: summed(bumps.add_from_box, box, sides), expected, atol)
    assert_all_give(lambda: summed(bumps.add_from_keys, keys), expected, atol)


@many
@given(rngs, few, sizes)
def test_pairs_of_ellipses(rng, rows, columns):
    places = rng.normal(0, 9, (rows + columns, 3))
    matrices = ellipses(rng, rows + columns, 3, 30)
    features = np.c_[places, matrices[:, *np.tril_indices(3)]]
    first, second = misaligned(features[:rows], rng), misaligned(features[rows:].T, rng)
    means = (matrices[:rows, None] + matrices[rows:]) / 2
    lags = places[:rows, None] - places[rows:]
    squares = np.einsum("nmi,nmij,nmj->nm", lags, np.linalg.inv(means), lags)
    expected = np.sqrt(squares), np.linalg.det(means) ** -0.5
    assert_all_give(lambda: np.array(ellipse_pairs(first, second)), expected, 1e-10)
