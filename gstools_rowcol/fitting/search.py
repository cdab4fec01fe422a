"""Newton's method within a trust region, with the information for the curvature."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, approx_fprime, minimize

from ..core.mesh import Floats
from .likelihood import Likelihood
from .parameters import Parameters

LOOSE = 30.0
"""The deviation of a tether to the start, for coordinates that the data do not hold."""
LONGEST = 10.0
"""In extents of the data. Any longer range looks the same, with a higher sill."""
_STIFFNESS = 5.0
_USUAL_STRETCH = 1.4
"""In logs. A ratio of 3 then costs a wary search 0.6, and one of 200 costs it 8."""
_LONGEST_STEP = 4.0
_RETREATS = 12


@dataclass(frozen=True, eq=False)
class Found:
    coordinates: Floats
    cost: float
    penalty: float
    gain: float
    """What one more step should add to the log-likelihood."""


@dataclass(frozen=True, eq=False)
class _LocalExpansion:
    cost: float
    penalty: float
    gradient: Floats
    curvature: Floats

    @property
    def gain(self) -> float:
        values, vectors = np.linalg.eigh(self.curvature)
        sizes = np.maximum(np.abs(values), LOOSE**-2)
        return float((np.square(self.gradient @ vectors) / sizes).sum() / 2)


def excess_lengths(parameters: Parameters, coordinates: Floats) -> list[Floats]:
    """Return for each term the logs of its main lengths, over the longest allowed."""
    found = []
    for shape, extents in zip(parameters.shapes, parameters.extents, strict=True):
        lengths = shape.main_lengths(coordinates[shape.index])
        found.append(np.log(np.maximum(lengths / (LONGEST * extents), 1e-300)))
    return found


class Search:
    def __init__(
        self, parameters: Parameters, likelihood: Likelihood, *, wary: bool = False
    ) -> None:
        """A `wary` one shuns thin ellipses, which can thread a few data by chance."""
        self._parameters = parameters
        self._likelihood = likelihood
        self._wary = wary

    def cost(self, coordinates: Floats) -> float:
        try:
            return self._likelihood.evaluate(self._parameters.trial(coordinates)).cost
        except np.linalg.LinAlgError:
            return np.inf

    def _strain(self, coordinates: Floats) -> Floats:
        excess = np.concatenate(excess_lengths(self._parameters, coordinates))
        strains = [_STIFFNESS * np.maximum(excess, 0)]
        for shape in self._parameters.shapes if self._wary else ():
            lengths = shape.main_lengths(coordinates[shape.index])
            space = lengths[: lengths.size - shape.model.temporal]
            if (logs := np.log(space[space > 0])).size:
                strains.append(2 * np.arcsinh((logs - logs.mean()) / _USUAL_STRETCH))
        return np.concatenate(strains)

    def _local(self, coordinates: Floats, tether: Floats) -> _LocalExpansion:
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
        """Go on until a step would add less than `enough` to the log-likelihood."""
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
                    "maxiter": most_steps + _RETREATS,
                    "max_trust_radius": _LONGEST_STEP,
                },
            ).x
        return Found(best, local(best).cost, local(best).penalty, local(best).gain)
