"""The base of models that wrap another model, as `Advected` and `Nonstationary` do."""

from copy import deepcopy
from typing import Any, Self

import gstools as gs

from ..core.pickling import PickledByName, shallow_copy


class Wrapper(PickledByName, gs.CovModel):
    """A model that holds a copy of another `model`, and adds arguments of its own.

    Reading or setting a parameter, such as ``var``, goes to that copy.
    """

    _add_doc = False
    model: gs.CovModel

    def __init__(self, model: gs.CovModel, **own: Any) -> None:
        self.__dict__.update(own, model=deepcopy(model))

    def own_arguments(self) -> dict[str, str]:
        """Return the source text of each argument other than the model, by name."""
        raise NotImplementedError

    @property
    def given(self) -> gs.CovModel:
        """The model, as the user gave it."""
        return self.model

    def _lend(self, name: str) -> Any:
        """Return a member of the wrapped model. Subclasses withhold some members."""
        return getattr(self.model, name)

    def cor(self, h: Any) -> Any:
        """Return the correlation at distances `h`, in length scales."""
        return self._lend("cor")(h)

    def __getattr__(self, name: str) -> Any:
        if name == "model" or name.startswith("__"):
            raise AttributeError(name)
        return self._lend(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "dim" and value != self.dim:
            raise ValueError(
                f"dim={value} does not suit this {self.name}, which was built in "
                f"{self.dim}-D. Build a new one from its .model."
            )
        if name in ("model", "maps"):
            raise ValueError(
                f"The {name} of this {self.name} cannot be replaced. Build a new one."
            )
        setattr(self.model, name, value)

    def __copy__(self) -> Self:
        return deepcopy(self)  # Or else setting a parameter would change both.

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        clone = shallow_copy(self)  # The wrapper's own arguments never change.
        vars(clone)["model"] = deepcopy(self.model, memo)
        return clone

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, type(self))
            and self.own_arguments() == other.own_arguments()
            and bool(self.model == other.model)
        )

    def __repr__(self) -> str:
        own = "".join(f", {name}={text}" for name, text in self.own_arguments().items())
        return f"{self.name}({self.model!r}{own})"


def _lent(name: str) -> property:
    return property(lambda self: self._lend(name), doc=f"The model's {name}.")


# Inherited members never reach __getattr__, so each is forwarded by a property.
for _name in (*vars(gs.CovModel), "correlation", "covariance", "variogram"):
    if not (_name.startswith("_") or _name == "name"):
        setattr(Wrapper, _name, _lent(_name))


def terms_of(model: gs.CovModel) -> list[gs.CovModel]:
    """Return the terms of a sum, or else a list of the model alone."""
    return list(model) if isinstance(model, gs.SumModel) else [model]


def is_wrapped(model: gs.CovModel) -> bool:
    """Tell whether a model is a wrapper, or a sum that holds one."""
    return any(isinstance(term, Wrapper) for term in terms_of(model))
