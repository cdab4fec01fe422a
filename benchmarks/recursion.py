"""The Ornstein-Uhlenbeck recursion, beside white noise."""

import math
from collections.abc import Iterator
from functools import partial

from harness import Row, beside_twins, peak_megabytes, per_node
from peers import unit_axes, white_noise_time

import gstools_rowcol as rc

SHAPE = (2048, 2048)


def field(kind: type, **options: object) -> object:
    return rc.SRF(kind(len_scale=[40, 15], **options), seed=1).structured(
        unit_axes(SHAPE)
    )


def rows() -> Iterator[Row]:
    nodes, white = math.prod(SHAPE), white_noise_time(SHAPE)
    for kind, options in [
        (rc.OrnsteinUhlenbeck, {}),
        (rc.DampedOscillator, {"damping": [0.3, 2]}),
    ]:
        job, case = partial(field, kind, **options), f"{kind.__name__}, 2048 x 2048"
        ours = per_node(job, nodes)
        yield Row(case, ours, "standard_normal", white)
        if kind is rc.OrnsteinUhlenbeck:
            yield beside_twins(case, ours, partial(per_node, job, nodes))
        yield Row(
            f"{case}: peak memory",
            peak_megabytes(job),
            "the output",
            nodes * 8e-6,
            "MB",
        )
