"""The registry of everything that draws random numbers from a user's seed.

Two uses of one stream would be correlated, and no covariance of a single field would
show it. So each use has a row here, and a number is never changed or given out again.

Within a stream, a sampler must either read its noise or hand out its children, and
never both, since ``child(n).normal(j)`` is the same value as ``normal(n, j)``.
"""

import hashlib
from enum import IntEnum, unique

import numpy as np

from .noise import Noise


@unique
class Stream(IntEnum):
    """The uses of a seed. Each has its own independent noise."""

    FIELD = 0
    NUGGET = 1
    BETWEEN_NODES = 2
    """The part of the field at the data that the nodes leave unexplained."""
    MEASUREMENT = 3
    """The measurement errors of the data."""
    CHAINS = 4
    """The Markov chains that draw the latent Gaussian values at data of facies."""
    PILOT_CHAINS = 5
    """Trial chains that measure how long a chain must be. Their seed is fixed."""
    PILOT_PATCHES = 6
    """Trial patches of facies, which measure how the repair of forbidden contacts
    changes the proportions. Their seed is fixed."""
    BOUNDS = 7
    """The values of data that are known only by their bounds."""
    SAMPLE_NUGGET = 8
    """The nugget at the data, where several variables are measured on one sample."""
    VARIANCE_TRIALS = 9
    """Trial data that measure the error of a kriging variance. Their seed is fixed."""


def stream(use: Stream, seed: int, members: range) -> Noise:
    """Return the noise of one `use` of a seed, for these realizations."""
    return Noise.from_seed(seed, members).child(int(use))


def _named_seed(use: str, seed: int) -> int:
    """Derive an independent seed from `seed`, by hashing it with the text `use`."""
    # SeedSequence.spawn is left to users, who make their own independent seeds with it.
    digest = hashlib.sha256(f"{use} of {seed:x}".encode()).digest()
    return int.from_bytes(digest[:16], "little")


def latent_seed(seed: int, field: int) -> int:
    """Return the seed of one of the latent fields of facies."""
    return _named_seed(f"latent field {field}", seed)


def structure_seed(seed: int, structure: int, field: int) -> int:
    """Return the seed of one independent field of a coregionalization's structure.

    The nugget is structure -1.
    """
    return _named_seed(f"field {field} of structure {structure}", seed)


def local_term_seed(seed: int, local_term: int) -> int:
    """Return the seed of one local term of a model that changes with place."""
    # Seeds depend on this text, so it keeps its word "piece".
    return _named_seed(f"piece {local_term}", seed) if local_term else seed


def stock_seed(seed: int, member: int) -> int:
    """Return a 32-bit seed for one member from a generator of GSTools.

    Member 0 keeps the seed itself, if it fits, and so gets GSTools' own values.
    """
    if member == 0 and seed < 2**32:
        return seed
    return int(np.random.SeedSequence(seed, spawn_key=(member,)).generate_state(1)[0])
