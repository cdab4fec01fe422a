"""Minimizing the negative log-likelihood, by Newton's method within a trust region.

The search moves *coordinates*: the free parameters, transformed to have no bounds. The
average information matrix stands in for the Hessian. The objective is

    cost + |s|^2 / 2,

where the cost is the negative log-likelihood. The *strains* s are weak penalties on the
distance from the start, on lengths far beyond the extent of the data, and optionally on
strong anisotropy.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, approx_fprime, minimize

from ..core.mesh import Floats
from .likelihood import Likelihood
from .parameters import Parameters

LOOSE = 30.0
"""The standard deviation of a weak Gaussian prior about the start. It holds in place
any coordinate that the data do not determine."""
LONGEST = 10.0
"""The longest length without a penalty, in extents of the data. Any longer range looks
the same to the data, with a higher sill."""
_STIFFNESS = 5.0
"""The strain for each unit by which the log of a length exceeds its limit."""
_USUAL_STRETCH = 1.4
"""The scale, in log length, of a wary search's penalty on anisotropy. A ratio of 3 then
costs 0.6 in log-likelihood, and one of 200 costs 8."""
_LONGEST_STEP = 4.0
"""The largest radius of the trust region, in the coordinates."""
_REJECTED_STEPS = 12
"""Extra iterations, to allow for steps that the trust region rejects."""


@dataclass(frozen=True, eq=False)
class Found:
    """The point at which a search ended, with its cost and its penalty."""

    coordinates: Floats
    cost: float
    penalty: float
    gain: float
    """What one more step should add to the log-likelihood."""


@dataclass(frozen=True, eq=False)
class _LocalExpansion:
    """The quadratic approximation of the objective about one point."""

    cost: float
    penalty: float
    gradient: Floats
    curvature: Floats

    @property
    def gain(self) -> float:
        """The decrease of the objective that a full Newton step predicts."""
        values, vectors = np.linalg.eigh(self.curvature)
        sizes = np.maximum(np.abs(values), LOOSE**-2)
        return float((np.square(self.gradient @ vectors) / sizes).sum() / 2)


def excess_lengths(parameters: Parameters, coordinates: Floats) -> list[Floats]:
    """Return log(main length / longest length without a penalty), for each term."""
    found = []
    for shape, extents in zip(parameters.shapes, parameters.extents, strict=True):
        lengths = shape.main_lengths(coordinates[shape.index])
        found.append(np.log(np.maximum(lengths / (LONGEST * extents), 1e-300)))
    return found


class Search:
    """The minimizer of one likelihood's cost, over the coordinates of `parameters`.

    A `wary` search penalizes strong anisotropy, since a thin ellipse can line up with a
    few data by chance.
    """

    def __init__(
        self, parameters: Parameters, likelihood: Likelihood, *, wary: bool = False
    ) -> None:
        self._parameters = parameters
        self._likelihood = likelihood
        self._wary = wary

    def cost(self, coordinates: Floats) -> float:
        """Return the negative log-likelihood, or infinity for a singular model."""
        try:
            return self._likelihood.evaluate(self._parameters.trial(coordinates)).cost
        except np.linalg.LinAlgError:
            return np.inf

    def _strain(self, coordinates: Floats) -> Floats:
        """Return the strains of overlong lengths and, if wary, of anisotropy."""
        excess = np.concatenate(excess_lengths(self._parameters, coordinates))
        strains = [_STIFFNESS * np.maximum(excess, 0)]
        for shape in self._parameters.shapes if self._wary else ():
            lengths = shape.main_lengths(coordinates[shape.index])
            space = lengths[: lengths.size - shape.model.temporal]
            if (logs := np.log(space[space > 0])).size:
                strains.append(2 * np.arcsinh((logs - logs.mean()) / _USUAL_STRETCH))
        return np.concatenate(strains)

    def _local(self, coordinates: Floats, tether: Floats) -> _LocalExpansion:
        """Expand the objective about `coordinates`. `tether` is the search's start."""
        parameters = self._parameters
        size = coordinates.size
        sills = parameters.sills
        of_sills = coordinates[parameters.count :]
        trial = parameters.trial(coordinates, moving=True)
        try:
            at = self._likelihood.evaluate(trial)
            natural, information = self._likelihood.derivatives(trial, at)
        except np.linalg.LinAlgError:
            return _LocalExpansion(np.inf, 0, np.zeros(size), np.eye(size))
        jacobian = parameters.jacobian(sills.jacobian(of_sills))
        curvature = jacobian.T @ information @ jacobian
        own = slice(parameters.count, None)
        curvature[own, own] += sills.curvature(of_sills, natural[: sills.given.size])
        strain = (coordinates - tether) / LOOSE
        slopes = np.eye(size) / LOOSE
        if (own_strain := self._strain(coordinates)).any():
            more = approx_fprime(coordinates, self._strain).reshape(-1, size)
            strain = np.r_[strain, own_strain]
            slopes = np.vstack([slopes, more])
        gradient = natural @ jacobian + strain @ slopes
        return _LocalExpansion(
            at.cost, float(strain @ strain / 2), gradient, curvature + slopes.T @ slopes
        )

    def descend(self, start: Floats, enough: float, most_steps: int) -> Found:
        """Search from `start`, for at most `most_steps` steps.

        Stop early once a step would add less than `enough` to the log-likelihood.
        """
        known = dict[bytes, _LocalExpansion]()
        taken = {start.tobytes()}

        def local(coordinates: Floats) -> _LocalExpansion:
            if (key := coordinates.tobytes()) not in known:
                known[key] = self._local(coordinates, start)
            return known[key]

        def stop_if_near(intermediate_result: OptimizeResult) -> None:
            taken.add(intermediate_result.x.tobytes())
            if local(intermediate_result.x).gain < enough or len(taken) > most_steps:
                raise StopIteration

        best = start
        if start.size and local(start).gain >= enough:
            best = minimize(
                lambda x: local(x).cost + local(x).penalty,
                start,
                method="trust-exact",
                jac=lambda x: local(x).gradient,
                hess=lambda x: local(x).curvature,
                callback=stop_if_near,
                options={
                    "maxiter": most_steps + _REJECTED_STEPS,
                    "max_trust_radius": _LONGEST_STEP,
                },
            ).x
        return Found(best, local(best).cost, local(best).penalty, local(best).gain)
