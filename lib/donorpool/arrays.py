"""Array type names, and what keeps results immutable."""

import inspect
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
_Array = TypeVar("_Array", bound=NDArray[Any])
_PANDAS_ANNOTATIONS = ("pd.Index", "pd.Series", "pd.DataFrame")


def frozen(array: _Array) -> _Array:
    """Mark an array read-only and return it. A result keeps such an array without copying it."""
    array.flags.writeable = False
    return array


class ReadOnlyArrays:
    """Dataclass mixin for results, which share no mutable state with their callers.

    Arrays, lists and dictionaries are copied on the way in, and arrays are read-only, also after
    pickling or copying. Pandas objects cannot be frozen, so a field annotated as one is copied on
    the way in and each time it is read.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name, annotation in inspect.get_annotations(cls).items():
            if str(annotation).startswith(_PANDAS_ANNOTATIONS) and vars(cls).get(name) is None:
                setattr(cls, name, _CopiedField(name, optional=name in vars(cls)))

    def __post_init__(self) -> None:
        self.__setstate__(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        own = vars(self)
        for name, value in state.items():
            own[name] = _private(value) if isinstance(value, _CONTAINERS) else value


_CONTAINERS = (np.ndarray, tuple, list, dict)


def _private(value: Any) -> Any:
    """`value`, or a copy of it if someone else could change it."""
    if isinstance(value, np.ndarray):
        return value if _is_sealed(value) else frozen(value.copy(order="K"))
    if type(value) in (tuple, list):
        return type(value)(map(_private, value))
    if type(value) is dict:
        return {key: _private(item) for key, item in value.items()}
    return value


def _is_sealed(array: NDArray[Any]) -> bool:
    """Whether the array is read-only, and so is the array whose memory it shows."""
    if array.flags.writeable:
        return False
    return array.base is None or (isinstance(array.base, np.ndarray) and _is_sealed(array.base))


class _CopiedField:
    """A dataclass field that never shares its pandas object. If optional, its default is None."""

    def __init__(self, name: str, optional: bool) -> None:
        self.name, self.optional = name, optional

    def __get__(self, result: object, owner: type | None = None) -> Any:
        if result is not None:
            return _pandas_copy(vars(result)[self.name])
        if not self.optional:
            raise AttributeError(self.name)  # how a descriptor tells dataclasses "no default"
        return None

    def __set__(self, result: object, value: Any) -> None:
        vars(result)[self.name] = _pandas_copy(value)


def _pandas_copy(value: Any) -> Any:
    """A copy with its own labels, which pandas' deep copy of a table would still share."""
    if isinstance(value, pd.Index):
        return value.copy(deep=True)
    if isinstance(value, pd.Series | pd.DataFrame):
        value = value.copy()
        value.index = value.index.copy(deep=True)
    if isinstance(value, pd.DataFrame):
        value.columns = value.columns.copy(deep=True)
    return value
