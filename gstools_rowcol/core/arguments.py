"""Checks of the scalar arguments that several classes share."""

import inspect
import math
from collections.abc import Callable, Collection
from functools import cache
from numbers import Integral, Real
from typing import TypeGuard

import numpy as np
from numpy.typing import DTypeLike

from .machine import available_cores
from .threads import default_threads

Seed = int | np.integer | str | np.random.SeedSequence | np.random.Generator | None
SeedOrKeep = Seed | float
"""A seed, or NaN, which keeps the seed of the call before."""


def is_integer(value: object) -> TypeGuard[int]:
    """Tell whether `value` is an integer of Python or NumPy. A bool does not count."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def next_seed(seed: SeedOrKeep, last: int | None) -> int:
    """Return `seed` as an int.

    As in GSTools, NaN keeps the `last` seed. If there is none, a random one is drawn.
    """
    if isinstance(seed, float) and math.isnan(seed):
        return seed_as_int(None) if last is None else last
    return seed_as_int(seed)


def seed_as_int(seed: SeedOrKeep) -> int:
    """Reduce any kind of seed to the int that makes the same field again."""
    if seed is None:
        seed = np.random.SeedSequence()
    if isinstance(seed, np.random.Generator):
        return int.from_bytes(seed.bytes(16), "little")
    if isinstance(seed, np.random.SeedSequence):
        if seed.spawn_key or not is_integer(seed.entropy):
            return sum(int(w) << 32 * i for i, w in enumerate(seed.generate_state(4)))
        return int(seed.entropy)
    if isinstance(seed, str) and seed.isdecimal():
        return int(seed)
    if is_integer(seed) and seed >= 0:
        return int(seed)
    raise (ValueError if is_integer(seed) else TypeError)(
        f"seed={seed!r} is not a seed. Give an int >= 0, a numpy SeedSequence or "
        "Generator, or None for a random one."
    )


def check_realizations(realizations: int | range | None) -> range | None:
    """Return the numbers of the members as a range, or None for a single field."""
    if realizations is None:
        return None
    members = range(realizations) if is_integer(realizations) else realizations
    if not isinstance(members, range):
        raise TypeError(
            f"realizations={realizations!r} is neither a count nor a range. "
            "Write, for example, realizations=100 or realizations=range(100, 200)."
        )
    if not members or not all(0 <= k < 2**62 for k in (members[0], members[-1])):
        raise ValueError(
            f"realizations={realizations!r} must select at least one realization, "
            "numbered from 0 to 2**62. Leave it out for a single field."
        )
    return members


def check_tol(tol: object) -> float | None:
    if tol is None:
        return None
    if not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise ValueError(
            f"tol={tol!r} must be a number between 0 and 1: it is the covariance "
            "error relative to the variance. Leave it out for the default."
        )
    return float(tol)


def check_workers(workers: int | None) -> int:
    """Return the number of threads to use. None is the default, and -1 every core."""
    if workers is None:
        return default_threads()
    if is_integer(workers) and workers == -1:
        return available_cores()
    if not is_integer(workers) or workers < 1:
        raise ValueError(
            f"workers={workers!r} must be a whole number of threads, 1 or more. "
            "Give -1 for every core, or leave it out for the default."
        )
    return int(workers)


def check_dtype(dtype: DTypeLike) -> np.dtype:
    try:
        if np.dtype(dtype) in (np.float32, np.float64):
            return np.dtype(dtype)
    except TypeError:
        pass
    raise ValueError(f"dtype={dtype!r} is not offered. Use 'float64' or 'float32'.")


def check_positive(name: str, value: float, *, zero: bool = False) -> float:
    """Return `value` if it is finite and above 0. With `zero`, 0 is allowed too."""
    if not (math.isfinite(value) and (value > 0 or (zero and value == 0))):
        rule = ">= 0" if zero else "> 0"
        raise ValueError(
            f"{name}={value!r} is out of range. Give a finite number {rule}."
        )
    return float(value)


def keywords_of(function: Callable[..., object]) -> list[str]:
    """Return the names of a function's parameters, less ``*args`` and ``**kwargs``."""
    return list(_keywords_of(function))


@cache
def _keywords_of(function: Callable[..., object]) -> list[str]:
    listed = inspect.signature(function).parameters.values()
    return [p.name for p in listed if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def takes_any_keyword(function: Callable[..., object]) -> bool:
    """Tell whether a function has ``**kwargs``."""
    parameters = inspect.signature(function).parameters.values()
    return any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters)


def refuse_unknown(owner: str, given: Collection[str], known: Collection[str]) -> None:
    """Raise for a misspelt keyword, where GSTools would only warn."""
    for name in given:
        if name not in known:
            raise TypeError(
                f"{owner} got an unexpected keyword argument {name!r}. "
                f"It takes {', '.join(known)}."
            )
