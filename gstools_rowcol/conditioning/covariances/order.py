"""The order, from coarse to fine, of several variables' data in the preconditioner."""

import numpy as np

from ...core.mesh import Floats, Ints
from ...methods.sparse.inverse_factor import coarse_to_fine


def sparse_first(places: Floats, sites: Ints, variables: Ints) -> Ints:
    """Return an order from coarse to fine that keeps the data of a site together.

    `sites` numbers the distinct supports, and `places` (n, k) locates the data. The
    sites of a rare variable come as early as if they were alone, since an extra
    coordinate sets them apart. Among the sites of a raster they would otherwise come
    last, and no neighbour would link them with each other.
    """
    rarity = np.bincount(variables)[variables]
    rarest = np.full(sites.max() + 1, rarity.max())
    np.minimum.at(rarest, sites, rarity)
    of_sites = np.empty((rarest.size, places.shape[1]))
    of_sites[sites] = places
    classes = np.unique(np.log2(rarity.max() / rarest).astype(int), return_inverse=True)
    apart = classes[1] * (np.ptp(places, axis=0).max() or 1.0)
    ranks = np.argsort(coarse_to_fine(np.c_[of_sites, apart]))
    return np.argsort(ranks[sites], kind="stable")
