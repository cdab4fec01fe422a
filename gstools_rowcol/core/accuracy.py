"""The default accuracy, and the warning that a field is less exact than was asked.

A tolerance is the largest error of the covariance, as a share of the variance.
"""

import inspect
import warnings

CHEAP_TOL = 1e-8
"""The tolerance that ``tol=None`` gives wherever that is cheap."""
MIXTURE_TOL = 1e-4
"""The tolerance that ``tol=None`` may settle for with a rough mixture of Gaussians."""
LOOSEST_TOL = 1e-3
"""The tolerance that ``tol=None`` may settle for with any model. It warns above
this."""
CONDITIONED_TOL = 1e-2
"""A conditioned field whose error is larger than this gives a warning."""
NO_GUARANTEE = 2.0
"""The error to report when no bound is known. No two correlations differ by more."""


class AccuracyWarning(UserWarning):
    """The covariance of a field is not known to be within ``tol`` of the model's."""


def warn_accuracy(message: str) -> None:
    warn(message, AccuracyWarning)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the user's own line, however deep the call."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("gstools", "gstools_rowcol"):
            break
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
