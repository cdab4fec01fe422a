"""Reading users' category labels, proportions and labelled data.

The code of a category is its index in the order of the proportions.
"""

import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..conditioning.data.checks import warn_of_missing_codes
from ..core.accuracy import warn
from ..core.mesh import Ints
from ..labels.axes import ModelAxes
from ..labels.coordinates import as_numbers
from ..labels.decoding import as_xarray
from ..labels.inputs import Positions
from ..labels.layout import DataArray
from ..labels.positions import read_points
from ..labels.reading import prepared
from .inputs import Label, Shares, UserLabels, UserProportions
from .wells.placement import Labelled

MOST_CATEGORIES = 127
"""Codes are stored as int8."""


def as_label(value: object) -> Label:
    """Return a label as a plain Python value.

    2.0 becomes 2, since one missing value turns a column of ints into floats.
    """
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, bytes):
        return value.decode()
    if not isinstance(value, str | int | float):
        raise TypeError(f"{value!r} cannot name a category. Use text or a number.")
    return value


def _trimmed(label: Label) -> Label:
    return label.strip() if isinstance(label, str) else label


def _folded(label: Label) -> str:
    """Return a label as text in which outer spaces, case and type no longer count."""
    text = unicodedata.normalize("NFC", str(label)).strip().casefold()
    return text.removesuffix(".0") if text.removesuffix(".0").isdecimal() else text


def code_of(label: object, categories: Sequence[Label], where: str) -> int:
    """Return the code of the one category that a label matches, or else raise.

    An exact match is tried first, then one without outer spaces, and then one that also
    ignores case and type. `where` names the argument for the error message.
    """
    label = as_label(label)
    for key in (as_label, _trimmed, _folded):
        found = [k for k, name in enumerate(categories) if key(name) == key(label)]
        if len(found) == 1:
            return found[0]
    if found:
        raise ValueError(
            f"{where} holds the label {label!r}, which could be any of "
            f"{[categories[k] for k in found]}. Spell it as one of those."
        )
    raise ValueError(
        f"{where} holds the unknown label {label!r}. Use one of "
        f"{list(categories)}, or add it to proportions."
    )


def _warn_of_doubtful(categories: Sequence[Label]) -> None:
    """Warn of categories taken from the data that may be mistakes.

    These are labels that differ only in case, and numbers that look like codes for
    missing values.
    """
    for folded, count in Counter(map(_folded, categories)).items():
        if count > 1:
            warn(
                f"The labels {[k for k in categories if _folded(k) == folded]} differ "
                "only in letter case, and are taken for different facies. If they are "
                "one, spell them alike, or name that one in proportions."
            )
    numbers = [k for k in categories if not isinstance(k, str)]
    warn_of_missing_codes(np.array(numbers, float), "cond_val", 1.0)


def _read_labels(cond_val: UserLabels) -> tuple[list[Label], Ints]:
    """Return the distinct labels, and each row's index among them, or -1 if missing."""
    if isinstance(cond_val, DataArray) and "_FillValue" in cond_val.attrs:
        cond_val = np.ma.masked_equal(cond_val.values, cond_val.attrs["_FillValue"])
    if np.ma.isMaskedArray(cond_val):
        cond_val = cond_val.tolist()
    if not isinstance(getattr(cond_val, "dtype", None), pd.CategoricalDtype):
        cond_val = np.asarray(cond_val, object).ravel()
    column = pd.Categorical(cond_val)
    return [as_label(label) for label in column.categories], np.asarray(column.codes)


def read_proportions(proportions: UserProportions, own: ModelAxes) -> Shares:
    """Return the checked proportion of each label. Their sum is not checked here."""
    proportions = as_xarray(proportions, latlon=own.on_the_globe)
    if isinstance(proportions, DataArray) and proportions.ndim:
        dim = proportions.dims[0] if proportions.ndim == 1 else "category"
        if dim not in proportions.dims:
            raise ValueError(
                f"proportions has the dims {proportions.dims}. Rename the one that "
                "holds the labels to 'category', or give a dict."
            )
        listed = enumerate(proportions[dim].values)
        proportions = {
            name: proportions.isel({dim: k}, drop=True) for k, name in listed
        }
    if isinstance(proportions, str) or not np.iterable(proportions):
        raise TypeError(
            f"proportions={proportions!r} gives no share for each category. Write, for "
            "example, {'sand': 0.3, 'clay': 0.7}."
        )
    items = list(
        proportions.items() if hasattr(proportions, "items") else enumerate(proportions)
    )
    found = {
        as_label(name): prepared(share, own, f"The proportion of {name!r}")
        for name, share in items
    }
    if not 0 < len(found) <= MOST_CATEGORIES or len(found) < len(items):
        raise ValueError(
            f"proportions has {len(items)} entries with {len(found)} names. Give "
            f"1 to {MOST_CATEGORIES} categories, each once."
        )
    for name, share in found.items():
        numbers = as_numbers(share, f"the proportion of {name}")
        # A remainder such as 1 - 0.8 - 0.2 is meant as 0, whatever its rounding.
        numbers = np.where(
            np.abs(numbers) < 8 * np.finfo(numbers.dtype).eps, 0, numbers
        )
        found[name] = (
            share.copy(data=numbers) if isinstance(share, DataArray) else numbers
        )
        if (numbers < 0).any() or not np.isfinite(numbers).any():
            least = np.fmin.reduce(numbers, None, initial=np.nan)
            raise ValueError(
                f"The proportion of {name!r} is {least:g}, and cannot be negative or "
                "missing. Give a share from 0 to 1."
            )
    return found


def read_data(
    cond_pos: Positions | None,
    cond_val: UserLabels | None,
    proportions: Shares | None,
    own: ModelAxes,
) -> tuple[Labelled | None, Shares]:
    """Return the data that have both a position and a label, and the proportions.

    If no proportions are given, they are the frequencies of the labels in the data.
    """
    if cond_pos is None and cond_val is None and proportions:
        return None, proportions
    if cond_pos is None or cond_val is None:
        raise ValueError(
            "Give cond_pos and cond_val together, or neither and then proportions."
        )
    points = read_points(cond_pos, own, of_data=True).given
    labels, index = _read_labels(cond_val)
    if index.size != points.shape[1]:
        raise ValueError(
            f"There are {points.shape[1]} positions and {index.size} labels. Give one "
            "label for each position."
        )
    # Among text, NumPy turns a NaN into "nan".
    gaps = ("", "nan") if isinstance(cond_val, np.ndarray) else ("",)
    unnamed = [k for k, text in enumerate(labels) if text not in (proportions or ())]
    blank = [k for k in unnamed if str(labels[k]).strip() in gaps]
    known = (index >= 0) & ~np.isin(index, blank) & ~np.isnan(points).any(axis=0)
    used, index = np.unique(index[known], return_inverse=True)
    if proportions is None:
        if not known.any():
            raise ValueError("No row has a label. Give proportions, or labelled data.")
        found = dict(zip(used, np.bincount(index) / index.size, strict=True))
        shares: dict[Label, float] = {}
        for k, text in enumerate(map(_trimmed, labels)):
            if k not in blank:
                shares[text] = shares.get(text, 0.0) + found.get(k, 0.0)
        padded = any(_trimmed(text) != text for text in labels)
        if padded and not hasattr(cond_val, "cat"):
            shares = dict(sorted(shares.items(), key=lambda item: str(item[0])))
        _warn_of_doubtful(list(shares))
        proportions = read_proportions(shares, own)
    categories = list(proportions)
    codes = np.array([code_of(labels[k], categories, "cond_val") for k in used], int)
    data = Labelled(points[:, known], codes[index], categories)
    return data if known.any() else None, proportions
