"""Random combinations of features, beside one dense reference.

``python -m pytest tests/combinations --combinations 2000`` runs so many, and
``--combinations 731:732`` runs job 731 alone.
"""

import pickle
import warnings
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
import xarray as xr
from reference import Moments, reference_of
from routes import as_for_many_data, as_for_many_targets
from scipy.special import ndtri
from spaces import chance, pick
from user import Style, User, draw_style

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*has one entry")

MEMBERS = 400
SIGMAS = 5.5
"""Thousands of jobs have hundreds of directions each."""
STATES_OF_THE_CHAINS = 10_000
"""About the independent ones behind the moments of a few bounded data."""


def allowed_error(job, style):
    """Return that of a moment, in sills, by the accuracy that the manual states."""
    if job.is_continuous:
        return 2e-2
    if job.has_rasters:  # A place within 1e-3 steps of an entry takes it alone.
        return 1e-3
    if style.float32:
        return 3e-4
    return 1e-5 if job.is_large or job.iterates else 1e-6


def shown_nodes(reference, user):
    job = reference.job
    shown = np.isin(np.arange(job.nodes.points.shape[1]), user.crop)
    return np.tile(shown if job.kept is None else shown & job.kept, len(job.variables))


def check_kriging(reference, user, field):
    expected, shown = reference.moments, shown_nodes(reference, user)
    mean = reference.normalized(
        user.values(field.kriging_mean(user.mesh, **user.options))
    )
    variance = user.values(field.kriging_variance(user.mesh, **user.options)).ravel()
    np.testing.assert_array_equal(np.isfinite([mean, variance]), [shown, shown])
    variances = expected.covariance.diagonal()
    error = allowed_error(reference.job, user.style) * (1 + variances)
    states = min(getattr(reference, "accepted", np.inf), STATES_OF_THE_CHAINS) / 2
    of_mean = error + SIGMAS * np.sqrt(expected.of_bounds / states)
    of_variance = error + SIGMAS * expected.of_bounds * np.sqrt(4 / states)
    np.testing.assert_array_less(np.abs(mean - expected.mean)[shown], of_mean[shown])
    np.testing.assert_array_less(
        np.abs(variance - variances)[shown], of_variance[shown]
    )


def check_prediction(reference, user, field, rng):
    """Compare points, points without their nugget, or blocks, in the user's units."""
    job, options = reference.job, {**user.options, "quantiles": 0.8}
    shown = shown_nodes(reference, user).reshape(len(job.variables), -1)
    if not shown.any() or job.is_large:
        return
    some = rng.choice(np.flatnonzero(shown[0]), 2)
    way = pick(rng, "points", "signal", "blocks")
    has_logarithms = any(x.is_lognormal for x in job.variables)
    sides = np.zeros(job.space.dim)
    if way == "blocks" and not (job.space.has_a_pole or job.has_rasters):
        if has_logarithms and job.has_cells:
            return
        extended = rng.permutation(job.space.dim)[: rng.integers(1, 3)]
        sides[extended] = rng.uniform(0.3, 1) * job.space.steps[extended]
        options |= {"support": sides, "realizations": 2}
    if chance(rng, 0.3) and not (sides.any() and has_logarithms):
        options["chunks"] = {user.dims[0]: 3}
    maps = field.predict(user.mesh, nugget=way != "signal", **options).compute()
    found = {name: user.values(x) for name, x in by_variable(maps, job).items()}
    np.testing.assert_array_equal(np.isfinite(found["estimate"]), shown)

    targets, law = reference.of_targets(some, sides)
    variances = law.covariance.diagonal()
    if way != "signal" and not sides.any():
        rows = np.add.outer(np.arange(len(shown)) * shown.shape[1], some).ravel()
        law = Moments(*(x[rows] for x in vars(reference.moments).values()))
        variances = law.covariance[np.arange(rows.size), rows]
    states = min(getattr(reference, "accepted", np.inf), STATES_OF_THE_CHAINS) / 2
    errors = max(allowed_error(job, user.style), 1e-2 * sides.any(), 3e-4)
    errors = errors * (1 + variances) + SIGMAS * np.sqrt(law.of_bounds / states) * 2
    for k, (target, mean, variance, error) in enumerate(
        zip(targets, law.mean, variances.clip(0), errors, strict=True)
    ):
        i = target.variable
        estimate, deviation, high = (x[i, some[k % 2]] for x in found.values())
        value_of = partial(
            reference.in_users_units, i, points=target.points, shares=target.shares
        )
        is_normal = law.of_bounds[k] < 1e-12
        if not job.variables[i].is_lognormal:
            assert abs(estimate - value_of(mean)) < error
            assert abs(deviation**2 - variance) < error
        elif is_normal and not sides.any():
            middle = mean + variance / 2
            assert (
                value_of(middle - 2 * error) < estimate < value_of(middle + 2 * error)
            )
        if is_normal and not (job.variables[i].is_lognormal and sides.any()):
            spreads = np.sqrt([max(variance - error, 0), variance + error])
            low, top = mean + ndtri(0.8) * spreads + [-error, error]
            assert value_of(low) < high < value_of(top)


def by_variable(maps, job):
    """Return each map of a prediction as a result of the field would be."""
    maps = maps.isel(quantile=0, drop=True)
    return {k: x.to_dataset("variable") if job.is_multi else x for k, x in maps.items()}


def check_members(reference, user, field):
    """Compare their mean and their spread along each main direction of the law."""
    job, expected, shown = (
        reference.job,
        reference.moments,
        shown_nodes(reference, user),
    )
    count = MEMBERS // 8 if job.is_large else MEMBERS
    result = field(user.mesh, realizations=count, **user.options)
    members = reference.normalized(user.values(result))
    np.testing.assert_array_equal(np.isfinite(members), np.tile(shown, (count, 1)))
    sizes, axes = np.linalg.eigh(expected.covariance[np.ix_(shown, shown)])
    scores, sizes = (members - expected.mean)[:, shown] @ axes, sizes.clip(0)
    slack = allowed_error(job, user.style) / 4 + 2 * result.covariance_error
    # Where the data leave nothing open, the members have no error either.
    slack = np.where(sizes < 1e-10, allowed_error(job, user.style) ** 2 * 100, slack)
    spreads = sizes + slack
    np.testing.assert_array_less(
        scores.mean(axis=0) ** 2, SIGMAS**2 * spreads / count + slack
    )
    # The cube root of a mean square is close to normal (Wilson and Hilferty).
    reach = SIGMAS * np.sqrt((4 if job.has_bounds else 2) / (9 * count))
    squares = np.square(scores).mean(axis=0)
    np.testing.assert_array_less(squares, spreads * (1 + reach) ** 3)
    np.testing.assert_array_less((sizes - slack) * (1 - reach) ** 3, squares + 1e-300)
    if (wide := sizes > 50 * slack).any():
        ratio = (squares[wide] / sizes[wide]).mean()
        assert abs(ratio - 1) < 0.02 + 3 * reach / np.sqrt(wide.sum())
    return result


def check_repeatable(user, field, members, rng):
    """A member is the same alone, from a pickle, in chunks and in a turned template."""
    expected, mesh = members.isel(realization=slice(2, 5)), user.mesh
    options = {**user.options, "realizations": range(2, 5)}
    if chance(rng, 0.5):
        field = pickle.loads(pickle.dumps(field))
    if chance(rng, 0.5):
        options["chunks"] = {"realization": 2}
        job = user.job
        splits = job.generator == "RowColumn" and job.nodes.kind == "even"
        if splits and not (job.has_cells or job.space.on_the_globe):
            options["chunks"][user.dims[0]] = 3
    if hasattr(mesh, "dims") and not isinstance(options["mask"], np.ndarray):
        mesh = mesh.transpose().assign_coords(height=2.0)
    again = field(mesh, **options).compute().drop_vars("height", errors="ignore")
    xr.testing.assert_allclose(again, expected, atol=1e-5, check_dim_order=False)


def check_cross_validation(reference, field, rng):
    """The field is that of the plain style, whose rows are the reference's."""
    job, count = reference.job, len(reference.data)
    if job.has_bounds or job.is_large:
        return
    order = sorted(range(count), key=lambda n: (reference.rows[n][1], n))
    groups = rng.integers(0, 4, count) if chance(rng, 0.5) else np.arange(count)
    is_determined = np.linalg.eigvalsh(reference.matrix[:count, :count])[0] < 1e-4
    others = (reference.terms[:count][groups != k] for k in np.unique(groups))
    sizes = [np.linalg.svd(x, compute_uv=False) for x in others]
    terms = reference.terms.shape[1]
    if is_determined or any(x.size < terms or x.min(initial=1) < 0.1 for x in sizes):
        return
    variables = np.array([datum.variable for datum in reference.data])
    labels = {x.name: groups[variables == i] for i, x in enumerate(job.variables)}
    found = field.cross_validate(labels if job.is_multi else labels["Cd"])
    residuals, variances = reference.left_out(groups)[:, order]
    error = allowed_error(job, Style()) * (1 + variances) * 3
    np.testing.assert_array_less(abs(found.observed - found["mean"] - residuals), error)
    np.testing.assert_array_less(abs(found.variance - variances), error)


def test_a_random_combination(combination):
    reference, rng = reference_of(combination), np.random.default_rng([1, combination])
    job = reference.job
    style = draw_style(rng, job)
    print(job, style, sep="\n")
    if job.is_continuous:  # A drift can magnify the error of their points, and says so.
        warnings.filterwarnings("ignore", "Conditioning left a covariance error")
    if any(x.kind == "separable" for x in job.structures):  # No route suits them well.
        warnings.filterwarnings("ignore", "InterpolatedEmbedding left noise")
    with as_for_many_data() if job.iterates else nullcontext():
        plain, styled = User(job, Style(), rng), User(job, style, rng)
        plain_field, styled_field = plain.field(), styled.field()
        check_kriging(reference, plain, plain_field)
        check_kriging(reference, styled, styled_field)
        own = np.random.default_rng([2, combination])
        with as_for_many_targets(12) if chance(own, 0.5) else nullcontext():
            check_prediction(reference, styled, styled_field, own)
        members = check_members(reference, styled, styled_field)
        check_repeatable(styled, styled_field, members, rng)
        if job.has_cells:  # They are means of the nodes of the last call.
            plain_field(plain.mesh, **plain.options)
        check_cross_validation(reference, plain_field, rng)
