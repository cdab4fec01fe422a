"""Reduces `Advected` and `Nonstationary` models, and their sums, to ordinary ones.

Every model has a *plain* model, which is stationary and holds no wrapper. A model with
maps, or parameters that change with place, also has *local terms*: the independent
fields whose sum it is.
"""

from copy import deepcopy

import gstools as gs

from . import inspection
from .advected import Advected, tilted, timeless
from .local import Local
from .nested import Nested
from .nonstationary import Nonstationary, maps_in
from .wrapper import is_wrapped, terms_of


def _summed(terms: list[gs.CovModel], nugget: float) -> gs.CovModel:
    """Return the sum of plain models, with this nugget."""
    terms = [part for term in terms for part in terms_of(term)] or terms
    if len(terms) == 1:
        (model := deepcopy(terms[0])).nugget = nugget
        return model
    if inspection.warps_space(terms[0]):
        return gs.SumModel(*terms, nugget=nugget)
    if len({term.temporal for term in terms}) > 1:
        terms = [timeless(term) for term in terms]
    return Nested(*terms, nugget=nugget)


def plain_model(model: gs.CovModel) -> gs.CovModel:
    """Return a model without wrappers that has the same covariance.

    For a model with maps, return the stationary model that it holds.
    """
    if isinstance(model, Advected):
        return tilted(model)
    if isinstance(model, Nonstationary):
        return plain_model(model.model)
    if is_wrapped(model):
        return _summed([plain_model(term) for term in model], model.nugget)
    return model


def local_terms_of(model: gs.CovModel) -> list[tuple[gs.CovModel, Local | None]]:
    """Return (plain model, maps) for each local term. A stationary model has none.

    The terms without maps are summed into one last entry, whose maps are None. No entry
    has a nugget.
    """
    if not maps_in(model):
        return []
    terms = terms_of(model)
    found = [(_summed([plain_model(x)], 0), x.local) for x in terms if maps_in(x)]
    others = [plain_model(term) for term in terms if not maps_in(term)]
    return [*found, (_summed(others, 0), None)] if others else found


def fingerprint_with_maps(model: gs.CovModel) -> object:
    """Return a value that changes with the model, and with the values of its maps."""
    if not is_wrapped(model):
        return inspection.fingerprint(model)
    maps = [
        (id(term.maps), term.local and term.local.digest)
        for term in terms_of(model)
        if isinstance(term, Nonstationary)
    ]
    return inspection.describe(model), inspection.fingerprint(plain_model(model)), maps
