"""The default accuracy, and the warning that a field is less exact than was asked."""

import inspect
import warnings

CHEAP_TOL = 1e-8
"""What ``tol=None`` gives wherever that is cheap."""
MIXTURE_TOL = 1e-4
"""What it may settle for with a rough mixture of Gaussians."""
LOOSEST_TOL = 1e-3
"""What it may settle for with any model. It warns only above this."""
CONDITIONED_TOL = 1e-2
"""The error of a conditioned field above which it warns."""
NO_GUARANTEE = 2.0
"""The error bound that holds between any two correlations."""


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
