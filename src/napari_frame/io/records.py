"""The terms in which `schema` describes the model file: records, and arrays with named axes.

A shape is written as words, one for each axis. A number is a fixed length. A name must stand for
the same length wherever it occurs: in the whole file if the name is capitalised, or else within one
record. ``_`` is any length, and ``*`` before a word makes the word stand for all spatial axes.
"""

from collections import ChainMap
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import AfterValidator, BeforeValidator, ConfigDict, WrapValidator, create_model

#: The default limit on the magnitude of a stored value. Working values are near 1. Within this
#: limit, their squares and sums fit a float32.
LARGEST = 1e9
#: The numpy type characters that each kind of array may have.
_DTYPES = {"float": "fd", "integer": "bBhHilq", "boolean": "?", "real": "?bBhHiIlLqQefdg"}

#: The length that each name in a shape has been found to have. The first map is for the record that
#: is being read, and the last map is for the whole file.
Lengths: TypeAlias = ChainMap[str, Any]
#: For each class that is saved, a map from its fields' names in the file to its attributes.
ATTRIBUTES: dict[type, dict[str, str]] = {}


def record(kind: type, check: Callable[..., None] | None = None, /, **fields: Any) -> Any:
    """Return the type of a JSON object that is read into an instance of `kind`.

    A field is given as its type, or as ``(attribute, type)`` if the attribute has another name than
    the field in the file. `check` gets the instance and the `Lengths`, and raises a `ValueError` if
    the instance is inconsistent.
    """
    pairs = {
        name: spec if isinstance(spec, tuple) else (name, spec) for name, spec in fields.items()
    }
    ATTRIBUTES[kind] = attributes = {name: attribute for name, (attribute, _) in pairs.items()}
    types: dict[str, Any] = {name: (field_type, ...) for name, (_, field_type) in pairs.items()}
    config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def build(value: Any, validate: Any, info: Any) -> Any:
        info.context.maps.insert(0, {})
        try:
            instance = kind(**{attributes[name]: content for name, content in validate(value)})
            if check:
                check(instance, info.context)
            return instance
        finally:
            del info.context.maps[0]

    return Annotated[create_model(kind.__name__, __config__=config, **types), WrapValidator(build)]


def array(shape: str, low: float = -LARGEST, high: float | str = LARGEST, of: str = "float") -> Any:
    """Return the type of an array of finite values from `low` to `high`.

    If `high` is the name of a length, the values are indices below that length.
    """

    def check(value: Any, info: Any) -> Any:
        require(isinstance(value, np.ndarray) and value.dtype.char in _DTYPES[of], f"{of} array")
        unmatched = value.shape
        for word in shape.split():
            count = info.context["Ndim"] if word[0] == "*" else 1
            require(len(unmatched) >= count, f"shape ({shape})")
            _bind(info.context, word, unmatched[:count] if word[0] == "*" else unmatched[0])
            unmatched = unmatched[count:]
        require(value.size and not (shape and unmatched), f"shape ({shape})")
        maximum = info.context.get(high, 0) - 1 if isinstance(high, str) else high
        within = low <= value.min().item() and value.max().item() <= maximum
        require(np.isfinite(value).all() and within, f"finite values from {low:g} to {maximum:g}")
        return value

    return Annotated[Any, AfterValidator(check)]


def _bind(lengths: Lengths, word: str, found: Any) -> None:
    """Check a length against a word of a shape. The first use of a name defines its length."""
    known = lengths.maps[-1 if word[0].isupper() else 0]
    wanted = (
        int(word) if word.isdigit() else found if "_" in word else known.setdefault(word, found)
    )
    require(found == wanted, f"{word} = {wanted} and not {found}")


def number(low: float, high: float | str, kind: type = int) -> Any:
    """Return the type of a number from `low` to `high`.

    If `high` is the name of a length, the number is an index below that length.
    """

    def check(value: float, info: Any) -> float:
        maximum = info.context.get(high, 0) - 1 if isinstance(high, str) else high
        require(low <= value <= maximum, f"a number from {low:g} to {maximum:g}")
        return value

    return Annotated[kind, AfterValidator(check)]


def several(item: Any, count: str = "_") -> Any:
    """Return the type of a list. `count` gives its length, as one word of a shape."""

    def check(value: tuple[Any, ...], info: Any) -> tuple[Any, ...]:
        _bind(info.context, count, len(value))
        return value

    as_tuple = BeforeValidator(lambda value: tuple(value) if isinstance(value, list) else value)
    return Annotated[tuple[item, ...], as_tuple, AfterValidator(check)]


def require(holds: object, expected: str) -> None:
    """Raise a `ValueError` that says what was `expected`, unless `holds` is true."""
    if not holds:
        raise ValueError(f"expected {expected}")
