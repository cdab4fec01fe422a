"""The warning that a field is less exact than was asked."""

import inspect
import warnings


class AccuracyWarning(UserWarning):
    """The covariance of a field is not known to be within ``tol`` of the model's."""


def warn_accuracy(message: str) -> None:
    """Warn from the user's own line, however deep the call."""
    frame, level = inspect.currentframe(), 1
    while frame is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("gstools", "gstools_rowcol"):
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
