"""Converting dates and durations to numbers in the time unit of a model."""

import datetime
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..core.mesh import Floats, bounding_box
from .coordinates import as_numbers
from .inputs import UserArray
from .layout import Layout

TimeUnit: TypeAlias = str | datetime.timedelta | np.timedelta64 | None

_YEARS = 1500, 2500
"""Plain numbers in this range look like calendar years."""
_GREGORIAN = ("standard", "gregorian", "proleptic_gregorian")
"""The names of the cftime calendars that count as NumPy's own."""


def _seconds_in(unit: TimeUnit) -> float:
    """Return the length of a time unit in seconds. Refuse one of no fixed length."""
    try:
        text = f"1{unit}" if isinstance(unit, str) and unit[:1].isalpha() else unit
        # A month or a year has no fixed length, and a bare number no unit.
        bare = re.fullmatch(r"[-+.\de\s]*|.*generic.*", str(text))
        vague = bare or str(text).endswith(("M", "Y", "MS"))
        if not vague and (seconds := pd.Timedelta(text) / pd.Timedelta(1, "s")) > 0:
            return float(seconds)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"time_unit={unit!r} is no fixed span of time. Give one such as 'D', 'h', 's' "
        "or '365.25D'."
    )


def times_of(coordinate: Any) -> np.ndarray:
    """Return the values of a coordinate. Dates with a time zone are put in UTC."""
    if getattr(coordinate.dtype, "tz", None):
        return pd.DatetimeIndex(coordinate.data).tz_convert(None).to_numpy()
    return np.asarray(coordinate.values)


def as_times(values: Any) -> np.ndarray | None:
    """Return datetime64, timedelta64 or cftime values, or None for anything else."""
    lone = values[0] if isinstance(values, list | tuple) and len(values) == 1 else None
    if isinstance(lone, np.ndarray) and lone.dtype.kind in "iuf":
        return None  # Plain numbers, so np.asarray need not copy a long axis.
    if getattr(getattr(values, "dtype", None), "tz", None):
        is_labelled = hasattr(values, "dims")
        values = (
            times_of(values)
            if is_labelled
            else pd.DatetimeIndex(values).tz_convert(None)
        )
    try:
        array = np.asarray(values)
    except ValueError:
        return None
    if array.dtype != object:
        return array if array.dtype.kind in "mM" else None
    present = (x for x in array.flat if not pd.isna(x))
    first = next(present, None) if array.ndim else array.item()
    if isinstance(first, datetime.timedelta | np.timedelta64):
        return pd.to_timedelta(array.ravel()).to_numpy().reshape(array.shape)
    if isinstance(first, datetime.date | np.datetime64):
        dates = pd.to_datetime(array.ravel(), utc=True).tz_convert(None)
        return dates.to_numpy().reshape(array.shape)
    return array if hasattr(first, "calendar") else None


def in_seconds(times: np.ndarray) -> tuple[Floats, Floats, str]:
    """Return whole seconds since 1970, the fractions of a second, and the calendar.

    Durations count from 0, and their calendar is called "durations".
    """
    calendar = "durations" if times.dtype.kind == "m" else "standard"
    if times.dtype == object:
        first = next(x for x in times.flat if not pd.isna(x))
        calendar = "standard" if first.calendar in _GREGORIAN else first.calendar
        epoch = first.replace(
            year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0
        )
        spans = [None if pd.isna(x) else x - epoch for x in times.flat]
        times = np.array(spans, "m8[us]").reshape(times.shape)
    elif times.dtype.kind == "M":
        times = times.astype(np.promote_types(times.dtype, "M8[s]"))
        times = times - np.datetime64(0, "s")
    whole = times.astype("m8[s]")
    second = np.timedelta64(1, "s")
    return whole / second, (times - whole) / second, calendar


def calendar_of(values: Any) -> str | None:
    """Return the calendar of dates, "durations" for durations, or None for numbers."""
    times = as_times(values)
    if times is not None and times.dtype == object:
        times = times[~pd.isna(times)]
    return None if times is None else in_seconds(times.ravel()[:1])[2]


def require_like_times(values: Any, name: str, layout: Layout, axis: int) -> None:
    """Refuse coordinates along `axis` whose kind of time differs from the mesh's.

    That means another calendar, or durations against dates. Plain numbers pass, unless
    they look like years and lie wholly outside the dates of the mesh.
    """
    labels = layout.labels_along(axis)
    labels = times_of(labels) if hasattr(labels, "to_index") else labels
    if (of_mesh := calendar_of(labels)) is None:
        return
    if (own := calendar_of(values)) not in (None, of_mesh):
        raise ValueError(
            f"The times of {name} are of the kind {own!r}, and those of the mesh of "
            f"the kind {of_mesh!r}. Convert one, as with xarray's convert_calendar."
        )
    if own or of_mesh == "durations":
        return
    low = np.nanmin(values)
    high = np.nanmax(values)
    first, last = bounding_box(layout.mesh)[axis]
    if _YEARS[0] <= low and high <= _YEARS[1] and (high < first or last < low):
        raise ValueError(
            f"The times of {name} are plain numbers from {low:g} to {high:g}, which "
            f"look like years, and the mesh has dates. Those count as {first:g} to "
            f"{last:g}, from 1970 on. Give dates, as with pandas.to_datetime(years, "
            "format='%Y')."
        )


def require_no_years(points: Floats, layout: Layout) -> None:
    """Refuse data (dim, n) whose times look like years, where the mesh has dates."""
    for axis, column in enumerate(points):
        require_like_times(column, "the data", layout, axis)


@dataclass
class Clock:
    """Converts dates and durations to numbers in the model's unit of time.

    Dates always count from 1970, so that any mesh and any data share one origin.
    """

    unit: TimeUnit = None
    calendar: str | None = None
    """The calendar of the data, if their times are dates or durations."""

    def __post_init__(self) -> None:
        if self.unit is not None:
            _seconds_in(self.unit)

    def require_calendar(self, earlier: str | None) -> None:
        """Refuse new data whose calendar differs from that of the `earlier` data."""
        if earlier not in (None, self.calendar):
            raise ValueError(
                f"The times of the new data are of the kind {self.calendar!r}, and the "
                f"earlier ones of the kind {earlier!r}. Convert one, as with xarray's "
                "convert_calendar."
            )

    def times(self, numbers: Floats) -> np.ndarray:
        """Convert numbers back to dates or durations, of the kind that the data had.

        They stay numbers if the data had none, or if NumPy lacks their calendar.
        """
        if self.calendar not in ("standard", "durations"):
            return numbers
        spans = np.rint(numbers * _seconds_in(self.unit) * 1e6).astype("m8[us]")
        return spans if self.calendar == "durations" else np.datetime64(0, "us") + spans

    def numbers(
        self, values: UserArray, name: Hashable, *, of_data: bool = False
    ) -> Floats:
        """Return coordinates as floats, with dates and durations in the time unit.

        With `of_data`, the clock adopts their calendar. Other times must match it.
        """
        if (times := as_times(values)) is None:
            return as_numbers(values, name)
        if self.unit is None:
            raise TypeError(
                f"{name!r} holds dates or durations, and the model counts time in "
                "plain numbers. Say in which unit, by giving the field time_unit='D', "
                "'h' or the like."
            )
        whole, rest, calendar = in_seconds(times)
        if of_data:
            self.calendar = calendar
        if self.calendar not in (None, calendar):
            raise ValueError(
                f"The times of {name!r} are of the kind {calendar!r}, and those of the "
                f"data of the kind {self.calendar!r}. Convert one, as with xarray's "
                "convert_calendar."
            )
        seconds = _seconds_in(self.unit)
        return whole / seconds + rest / seconds
