"""Circulant embedding and the mixtures, on 2048 x 2048 with ranges of 80 x 30."""

import math
from collections.abc import Iterator
from functools import partial

import gstools as gs
import numpy as np
from harness import Row, beside_twins, per_node
from peers import GAUSSIAN_RANGE, gaussianfft_time, unit_axes

import gstools_rowcol as rc

SHAPE, RANGES, ANGLE = (2048, 2048), np.array([80.0, 30.0]), 0.5
AXES, NODES = unit_axes(SHAPE), math.prod(SHAPE)


def first_field(kind: type, len_scale: np.ndarray, **options: object) -> float:
    def job() -> None:
        model = kind(dim=2, len_scale=len_scale, angles=ANGLE)
        rc.SRF(model, seed=1, **options).structured(AXES)

    return per_node(job, NODES)


def further_field(model: gs.CovModel) -> float:
    srf = rc.SRF(model)
    srf.structured(AXES)
    return per_node(lambda: srf(seed=None), NODES)


def rows() -> Iterator[Row]:
    for kind, len_scale in [(gs.Exponential, RANGES / 3), (rc.Spherical, RANGES)]:
        name = kind.__name__
        theirs = gaussianfft_time(name.lower(), RANGES, ANGLE, SHAPE)
        first = first_field(kind, len_scale)
        yield Row(f"{name}, first field", first, "gaussianfft", theirs)
        measure = partial(further_field, kind(dim=2, len_scale=len_scale, angles=ANGLE))
        case, further = f"{name}, each further field", measure()
        yield Row(case, further, "gaussianfft", theirs)
        if kind is gs.Exponential:
            yield beside_twins(case, further, measure)

    theirs = gaussianfft_time("gaussian", RANGES, ANGLE, SHAPE)
    len_scale = RANGES / GAUSSIAN_RANGE
    for kind in (rc.RandomizedUniform, rc.RandomizedSimpson, rc.RandomizedExponential):
        ours = first_field(kind, len_scale)
        yield Row(f"{kind.__name__}, layered", ours, "gaussianfft, Gaussian", theirs)

    model = rc.RandomizedUniform(len_scale=len_scale, angles=ANGLE)
    drawn = float(rc.SRF(model, seed=1, mixture="randomized")([0, 0]).len_scale)
    yield Row(
        "RandomizedUniform, randomized",
        first_field(rc.RandomizedUniform, len_scale, mixture="randomized"),
        "ours, Gaussian of the drawn scale",
        first_field(gs.Gaussian, drawn * RANGES / RANGES[0]),
    )
