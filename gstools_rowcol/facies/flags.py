"""Category codes as CF flags, and their conversion to labels and probabilities."""

import json
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..planning.method import Attributes
from .inputs import Label

FILL = -1
"""The code of a node that has no category, as outside the mask."""


def _flag_meanings(categories: Sequence[Label]) -> str:
    """Return the CF attribute flag_meanings: one distinct ASCII word for each category.

    CF allows no more, so the true labels are stored in an attribute of their own.
    """
    words: list[str] = []
    for code, category in enumerate(categories):
        letters = unicodedata.normalize("NFKD", str(category))
        plain = "".join(c for c in letters if not unicodedata.combining(c))
        word = re.sub(r"[^A-Za-z0-9_.+@-]+", "_", plain).strip("_") or f"code_{code}"
        while word in words:
            word += f"_{code}"
        words.append(word)
    return " ".join(words)


def flag_attributes(categories: Sequence[Label], *, filled: bool) -> Attributes:
    """Return the attributes that explain the codes. `filled` adds the code for none."""
    return {
        "flag_values": np.arange(len(categories), dtype=np.int8),
        "flag_meanings": _flag_meanings(categories),
        "categories": json.dumps(list(categories)),
        **({"_FillValue": np.int8(FILL)} if filled else {}),
    }


def categories_of(facies: object) -> list[Label]:
    """Return the labels that a result records, in the order of their codes."""
    if not (isinstance(facies, xr.DataArray) and "categories" in facies.attrs):
        raise ValueError(
            f"This {type(facies).__name__} is no DataArray with the attribute "
            "'categories'. Pass a result of SequentialIndicator, with its attributes."
        )
    return json.loads(facies.attrs["categories"])


def as_index(categories: Sequence[Label]) -> np.ndarray:
    """Return the labels as an array. Mixed types are kept, and not turned into text."""
    return np.array(
        categories, None if len(set(map(type, categories))) == 1 else object
    )


def _kept_attributes(facies: xr.DataArray) -> Attributes:
    """Return a result's attributes, without those that only describe its codes."""
    flags = flag_attributes([], filled=True)
    return {key: value for key, value in facies.attrs.items() if key not in flags}


def decode(facies: xr.DataArray) -> xr.DataArray:
    """Return the label of each code in a result, and NaN where there is none."""
    table = np.array([*categories_of(facies), np.nan], object)
    codes = facies.fillna(FILL).astype(np.int8)
    labels = xr.apply_ufunc(
        table.take, codes, dask="parallelized", output_dtypes=[object]
    )
    labels.attrs = _kept_attributes(facies)
    return labels


def probabilities(facies: xr.DataArray) -> xr.DataArray:
    """Return the share of realizations in each category, along a new dim "category"."""
    categories = categories_of(facies)
    if "realization" not in facies.dims:
        raise ValueError(
            f"The dims {facies.dims} hold no ensemble. Sample one, as with "
            "realizations=100."
        )
    shares = [(facies == code).mean("realization") for code in range(len(categories))]
    stacked = xr.concat(shares, "category", coords="minimal", compat="override")
    stacked = stacked.where((facies >= 0).any("realization")).rename("probability")
    stacked.attrs = _kept_attributes(facies)
    return stacked.assign_coords(category=as_index(categories))
