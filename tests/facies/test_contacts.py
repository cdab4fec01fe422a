"""Truncation trees from forbidden pairs, and the repair of jumps."""

import ast
import itertools
import re
import warnings

import gstools as gs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gstools_rowcol as rc

MODEL = gs.Gaussian(dim=2, len_scale=5)
rough = pytest.mark.filterwarnings("ignore:.*the least share")


def rule_of(names, **options):
    return rc.SequentialIndicator(
        MODEL, dict.fromkeys(names, 1 / len(names)), **options
    ).rule


def every_tree(names):
    """Yield the pairs that each tree keeps apart, by brute force."""
    if len(names) == 1:
        yield frozenset()
    for count in range(2, len(names) + 1):
        for where in itertools.product(range(count), repeat=len(names)):
            if len(set(where)) == count:
                band = dict(zip(names, where, strict=True))
                far = {
                    (a, b)
                    for a, b in itertools.combinations(names, 2)
                    if abs(band[a] - band[b]) > 1
                }
                inner = [
                    set(every_tree([n for n in names if band[n] == k]))
                    for k in range(count)
                ]
                yield from (
                    frozenset(far.union(*parts)) for parts in itertools.product(*inner)
                )


@pytest.mark.parametrize("names", ["abc", "abcd", "abcde"])
def test_a_tree_is_found_whenever_there_is_one(names):
    possible, pairs = set(every_tree(names)), list(itertools.combinations(names, 2))
    for chosen in itertools.product([0, 1], repeat=len(pairs)):
        forbidden = list(itertools.compress(pairs, chosen))
        if frozenset(forbidden) in possible:
            assert rule_of(names, forbidden=forbidden).forbidden == forbidden
            continue
        with pytest.raises(ValueError, match="No truncation tree") as error:
            rule_of(names, forbidden=forbidden)
        for advice in re.findall(r"(?:Take|add) (\[.*?\])", str(error.value)):
            assert frozenset(forbidden) ^ set(ast.literal_eval(advice)) in possible


def test_default_is_the_published_sequence():
    assert rule_of("abcd").tree == ["a", ["b", ["c", "d"]]]


def test_rule_is_printed_and_drawn():
    rule = rule_of("abcd", rule=["a", ["b", "c"], "d"])
    assert "  field 1, from low to high:\n    b (25.0%)" in str(rule)
    assert str(rule).endswith("a never meets d")
    areas = [bar.get_width() * bar.get_height() for bar in rule.plot().patches]
    np.testing.assert_allclose(areas, [0.25] * 4)


def contacts(codes):
    """Return the pairs that share a face, in an array (realization, ...)."""
    found = set()
    for axis in range(1, codes.ndim):
        along = np.moveaxis(np.asarray(codes), axis, 0).astype(int)
        low, high = np.sort([along[1:], along[:-1]], axis=0)
        found |= {
            divmod(k, 128)
            for k in np.unique((128 * low + high)[(low >= 0) & (low < high)])
        }
    return found


RULES = [[0, 1, 2, 3, 4], [0, [1, 2, 3], 4], [[0, 1, 2], [3, 4]], [4, 2, [0, 1], 3]]


@rough
@settings(max_examples=10)
@given(st.sampled_from(RULES), st.integers(1, 3), st.integers(0, 1000))
def test_no_forbidden_contact_and_every_datum_kept(rule, dim, seed):
    rng, axes = np.random.default_rng(seed), [np.arange([60, 14, 6][dim - 1])] * dim
    nodes = gs.generate_grid(axes)
    rows = rng.choice(nodes.shape[1], 12, replace=False)
    labels, mask = rng.integers(0, 5, 12), rng.random([len(axes[0])] * dim) > 0.1
    facies = rc.SequentialIndicator(
        gs.Exponential(dim=dim, len_scale=1, nugget=0.3),
        [0.2] * 5,
        rule=rule,
        mask=mask,
        seed=seed,
        cond_pos=nodes[:, rows] + rng.uniform(-0.49, 0.49, (dim, 12)),
        cond_val=labels,
        conflicts="nearest",
    )
    codes = facies.structured(axes, realizations=20)
    assert not contacts(codes) & set(facies.rule.forbidden)
    assert ((codes >= 0) == mask).all()
    kept = (codes.values.reshape(20, -1)[:, rows] == labels).all(axis=0)
    assert (~kept & mask.ravel()[rows]).sum() <= codes.dropped_data


@pytest.mark.parametrize("rule", RULES)
def test_all_other_pairs_meet_and_repairs_are_counted(rule, monkeypatch):
    facies = rc.SequentialIndicator(
        gs.Gaussian(dim=2, len_scale=3), [0.2] * 5, rule=rule, seed=1
    )
    axes = [np.arange(60.0), np.arange(50.0)]
    with pytest.warns(rc.AccuracyWarning, match="least share"):
        rc.SequentialIndicator(
            gs.Nugget(dim=2, nugget=1), [0.2] * 5, rule=rule
        ).structured(axes)
    with warnings.catch_warnings(action="ignore", category=rc.AccuracyWarning):
        facies = rc.SequentialIndicator(
            facies.model, [0.2] * 5, rule=rule, seed=1, generator="RowColumn"
        )
        codes = facies.structured(axes, realizations=5)
        with monkeypatch.context() as patch:
            patch.setattr("gstools_rowcol.facies.classify.has_jumps", lambda *_: False)
            untouched = facies(realizations=5)
        flipped = facies.structured([axes[0][::-1], axes[1]], realizations=5)
    assert contacts(codes) == set(itertools.combinations(range(5), 2)) - set(
        facies.rule.forbidden
    )
    assert codes.repaired_cells == (codes != untouched).sum() > 0
    np.testing.assert_array_equal(flipped[:, ::-1], codes)


@rough
@pytest.mark.parametrize("angles", [24, np.linspace(-np.pi, np.pi, 25)])
def test_polar_cells_close_up(angles):
    facies = rc.SequentialIndicator(
        gs.Exponential(dim=2, len_scale=1),
        [0.25] * 4,
        rule=[0, 1, 2, 3],
        seed=1,
        cond_pos=[[10.1, 14.2], [20, 19.9]],
        cond_val=[0, 3],
    )
    codes = facies.polar(np.arange(8), angles, (10, 20), realizations=50)
    ring = np.concatenate([codes[..., :24], codes[..., :1]], axis=-1)
    assert contacts(ring) == {(0, 1), (1, 2), (2, 3)}
    assert (codes[:, 0] == 0).all()
    assert (codes.sel(r=4).sel(phi=0, method="nearest") == 3).all()


def test_conflicts_are_named_and_can_be_resolved():
    def sample(x, labels, conflicts="raise"):
        shares = {"a": 0.3, "b": 0.4, "c": 0.3}
        facies = rc.SequentialIndicator(
            gs.Gaussian(dim=1, len_scale=30),
            shares,
            rule=list(shares),
            cond_pos=x,
            cond_val=list(labels),
            conflicts=conflicts,
            seed=1,
        )
        codes = facies.structured([range(9)])
        return "".join(facies.labels(codes).values), codes.dropped_data

    with pytest.raises(
        ValueError, match=r"one cell: 'a' at \(3.1\) and 'b' at \(3.3\).*conflicts="
    ):
        sample([3.1, 3.3, 2.7], "abb")
    assert sample([3.1, 3.3, 2.7], "abb", "nearest")[0][3] == "a"
    text, dropped = sample([3.1, 3.3, 2.7], "abb", "majority")
    assert (text[3], dropped) == ("b", 1)
    with pytest.raises(ValueError, match=r"no room.*'a' at \(3.2\) and 'c' at \(4\)"):
        sample([3.2, 4], "ac")
    text, dropped = sample([3.2, 4], "ac", "nearest")
    assert (text[4], dropped) == ("c", 1)
