"""Reading a model's objects from JSON, with each field checked against its annotation.

`field_limits.py` explains the annotations, and `schema.py` has the rules that span several fields.
"""

import operator
from dataclasses import fields, is_dataclass
from functools import cache, partial, reduce
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    WrapValidator,
    create_model,
)

from napari_frame.field_limits import Between
from napari_frame.hints import Array, Floats, Ints, Mask
from napari_frame.settings import Settings, updated
from .schema import Lengths, check, require, saved_attributes

#: For each type of array, what messages call it and the numpy type characters that it may have.
_ARRAY_KINDS: dict[Any, tuple[str, str]] = {
    Floats: ("float", "fd"),
    Ints: ("integer", "bBhHilq"),
    Mask: ("boolean", "?"),
    Array: ("real", "?bBhHiIlLqQefdg"),
}


def read_object(kind: type, document: Any, lengths: Lengths) -> Any:
    """Return the instance of `kind` that a JSON object holds, or raise a `ValidationError`."""
    return TypeAdapter(_validated(kind)).validate_python(document, context=lengths)


@cache
def _validated(annotation: Any, shape: str = "", limits: Between | None = None) -> Any:
    """Return the pydantic type that reads a field. An enclosing type gives `shape` and `limits`."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        for note in arguments[1:]:
            shape, limits = (note, limits) if isinstance(note, str) else (shape, note)
        return _validated(arguments[0], shape, limits)
    if origin in (Union, UnionType):
        return reduce(operator.or_, (_validated(option, shape, limits) for option in arguments))
    if origin is tuple:
        length, _, item_shape = (shape or "_").partition(" ")
        item = _validated(arguments[0], item_shape, limits)
        check_length = AfterValidator(partial(_check_tuple, length))
        return Annotated[tuple[item, ...], BeforeValidator(_list_as_tuple), check_length]  # type: ignore[valid-type]
    if annotation in _ARRAY_KINDS:
        check_array = partial(_check_array, annotation, shape, limits or Between())
        return Annotated[Any, AfterValidator(check_array)]
    if annotation in (int, float) and limits:
        return Annotated[annotation, AfterValidator(partial(_check_number, limits))]
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return Annotated[Any, PlainValidator(partial(_settings, annotation))]
    if isinstance(annotation, type) and is_dataclass(annotation):
        return _validated_object(annotation)
    return annotation


def _validated_object(kind: Any) -> Any:
    """Return the pydantic type that reads a JSON object into an instance of a dataclass."""
    attributes = saved_attributes(kind)
    annotations: dict[str, Any] = {field.name: field.type for field in fields(kind)}
    types: dict[str, Any] = {
        name: (_validated(annotations[attribute]), ...) for name, attribute in attributes.items()
    }
    config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def build(value: Any, validate: Any, info: Any) -> Any:
        info.context.maps.insert(0, {})
        try:
            instance = kind(**{attributes[name]: content for name, content in validate(value)})
            check(instance, info.context)
            return instance
        finally:
            del info.context.maps[0]

    return Annotated[create_model(kind.__name__, __config__=config, **types), WrapValidator(build)]


def _settings(kind: type[Settings], value: Any) -> Settings:
    require(isinstance(value, dict), "settings")
    return updated(kind(), value)


def _list_as_tuple(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _check_tuple(length: str, items: tuple[Any, ...], info: ValidationInfo) -> tuple[Any, ...]:
    _match_length(info.context, length, len(items))
    return items


def _check_number(limits: Between, value: float, info: ValidationInfo) -> float:
    low, high = _resolved(limits, info.context)
    require(low <= value <= high, f"a number from {low:g} to {high:g}")
    return value


def _check_array(kind: Any, shape: str, limits: Between, value: Any, info: Any) -> Array:
    """Return an array that is not empty and fits its annotation. No `shape` allows any shape."""
    kind_name, dtype_characters = _ARRAY_KINDS[kind]
    is_of_kind = isinstance(value, np.ndarray) and value.dtype.char in dtype_characters
    require(is_of_kind, f"{kind_name} array")
    unmatched = value.shape
    for word in shape.split():
        is_spatial = word.startswith("*")
        axes = info.context["Ndim"] if is_spatial else 1
        require(len(unmatched) >= axes, f"shape ({shape})")
        _match_length(info.context, word, unmatched[:axes] if is_spatial else unmatched[0])
        unmatched = unmatched[axes:]
    require(value.size and not (shape and unmatched), f"shape ({shape})")
    low, high = _resolved(limits, info.context)
    within = low <= value.min().item() and value.max().item() <= high
    require(np.isfinite(value).all() and within, f"finite values from {low:g} to {high:g}")
    return value


def _resolved(limits: Between, lengths: Any) -> tuple[float, float]:
    """Return the limits as numbers. The name of a length stands for the last index below it."""
    low, high = limits
    return low, lengths.get(high, 0) - 1 if isinstance(high, str) else high


def _match_length(lengths: Any, word: str, found: Any) -> None:
    """Check a length against a word of a shape. The first use of a name defines its length."""
    if word in ("_", "*_"):
        return
    scope = lengths.maps[-1] if word[0].isupper() else lengths.maps[0]
    wanted = int(word) if word.isdigit() else scope.setdefault(word, found)
    require(found == wanted, f"{word} = {wanted} and not {found}")
