"""The one table of prices by which a way to sum covariances is chosen.

Prices are rough nanoseconds on one core, and only their ratios matter. They are fixed
numbers, since the choice must not depend on the machine or on the members asked for.
"""

from dataclasses import dataclass

# Plain sums, for one pair of a source and a target.
POLYNOMIAL_PAIR = 1.0
"""To form a covariance that is a polynomial, as that of Spherical is."""
TABLE_PAIR = 2.4
"""To read a covariance from a table."""
FORMULA_PAIR = 30.0
"""To evaluate the model's own formula in NumPy."""
PAIR_PRODUCT = 0.05
"""To multiply a covariance by the weight of one member."""

# Sums along series, for one entry, which is a pair of stations and a lag. They are paid
# once for the plan, once in each call, and once for each member.
SERIES_PLAN = 15.0
SERIES_CALL = 1.0
SERIES_MEMBER = 0.15
SERIES_TRANSFORM = 15.0
"""To take the FFTs, for one member, station and lag."""

# The dense matrix of the data.
MATRIX_ENTRY = 15.0
"""To form an entry, and to read its Cholesky factor in a few calls."""
PAIR_IN_A_MEAN = 0.7
"""For an ordered pair of points of the supports. Only half of them are formed."""
CELL_TABLE_ENTRY = 1500.0
"""For an entry of the table of cell means, in all the products of a solve."""


@dataclass(frozen=True)
class Workload:
    """How much use is expected of some sums, and their prices over all of that use.

    A *lattice* is an even auxiliary grid that carries the smooth part of a covariance.
    """

    calls: int
    members: int
    """The number of members, in all the calls together."""
    cell: float
    """The price of one cell of a lattice or of an FFT."""
    near_pair: float
    """The price of one pair of points in the near part, which a lattice leaves over."""
    most_pairs: float = 1.5e9
    """This many pairs take a second or two. More go to a lattice, exact or not."""
    negligible: float = 0.0
    """Sums that cost no more than this are not worth a search for series."""
    lattice_plan: float = 0.0
    """The fixed price of planning a lattice."""
    lattice_node: float = 0.0
    """The price of interpolating a lattice at one node of a grid."""
    lattice_tap: float = 0.0
    """The price of each of the 8^dim lattice points read round a scattered point."""
    trusts_series: bool = True
    """Whether a solver may count on sums along series, which are exact."""


ONTO_A_MESH = Workload(
    calls=5,
    members=30,
    cell=660,
    near_pair=25,
    negligible=1e8,
    lattice_plan=5e8,
    lattice_node=240,
    lattice_tap=15,
)
"""An ensemble of 30, drawn in a few calls."""
AMONG_THE_DATA = Workload(calls=60, members=60, cell=1560, near_pair=200)
"""The products of a few solves by conjugate gradients."""
