"""The registry of all that draws random numbers from a user's seed.

Two uses of one stream would be correlated, and no covariance of a single field would
show it. So each use has a row here, and a number is never changed or given out again.
Within a stream, a sampler either reads its noise or hands out its children:
``child(n).normal(j)`` is ``normal(n, j)``.
"""

import hashlib
from enum import IntEnum, unique

import numpy as np

from .noise import Noise


@unique
class Stream(IntEnum):
    FIELD = 0
    NUGGET = 1
    BETWEEN_NODES = 2
    """What the nodes leave unexplained of the field at the data."""
    MEASUREMENT = 3
    CHAINS = 4
    """The latent values at labelled data."""
    PILOT_CHAINS = 5
    """Those that measure how long a chain must be. Their seed is fixed."""
    PILOT_PATCHES = 6
    """Those that measure what repairs do to the proportions. Their seed is fixed."""
    BOUNDS = 7
    """The values of data that are known by their bounds."""
    SAMPLE_NUGGET = 8
    """That of the samples of several variables."""


def stream(use: Stream, seed: int, members: range) -> Noise:
    return Noise.from_seed(seed, members).child(int(use))


def _named_seed(use: str, seed: int) -> int:
    # SeedSequence.spawn is left to users, who make their own independent seeds with it.
    digest = hashlib.sha256(f"{use} of {seed:x}".encode()).digest()
    return int.from_bytes(digest[:16], "little")


def latent_seed(seed: int, field: int) -> int:
    """Return the seed of one of the latent fields of facies."""
    return _named_seed(f"latent field {field}", seed)


def structure_seed(seed: int, structure: int, field: int) -> int:
    """Return that of one of the independent fields of a structure; the nugget is -1."""
    return _named_seed(f"field {field} of structure {structure}", seed)


def local_term_seed(seed: int, local_term: int) -> int:
    """Return that of one piece of a model that changes with place."""
    # Seeds depend on this text, so it keeps its word "piece".
    return _named_seed(f"piece {local_term}", seed) if local_term else seed


def stock_seed(seed: int, member: int) -> int:
    """Return 32 bits for a GSTools generator. Member 0 keeps GSTools' own values."""
    if member == 0 and seed < 2**32:
        return seed
    return int(np.random.SeedSequence(seed, spawn_key=(member,)).generate_state(1)[0])
