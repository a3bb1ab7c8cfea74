"""The base of all settings classes: one source of defaults, limits and help."""

import dataclasses
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from napari_frame.errors import InputError

Value = TypeVar("Value")

#: A user's filter. Any array of numbers is accepted, and is kept as nested tuples.
Kernel: TypeAlias = tuple[Any, ...]


def setting(
    default: Value,
    help: str,
    low: float | None = None,
    high: float | None = None,
    *,
    advanced: bool = True,
) -> Value:
    """Declare a field of a settings class. The limits apply to a number, or to each of several."""
    metadata = {"help": help, "low": low, "high": high, "advanced": advanced}
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Field:
    """All that a form, a command line or a check needs to know of one setting.

    `kind` is bool, int, float, str, a `Literal` of choices, `Kernel` or a settings class.
    `many` says that the setting holds a tuple of them.
    """

    name: str
    kind: Any
    many: bool
    help: str
    low: float | None
    high: float | None
    advanced: bool

    @property
    def choices(self) -> tuple[str, ...]:
        """The allowed words, or nothing when the setting is not a choice."""
        return get_args(self.kind) if get_origin(self.kind) is Literal else ()

    @property
    def nested(self) -> bool:
        """Whether the setting is itself a group of settings."""
        return isinstance(self.kind, type) and issubclass(self.kind, Settings)

    def checked(self, value: Any) -> Any:
        """The value in its one stored form, or an `InputError`."""
        if not self.many:
            return self._checked_one(value)
        if isinstance(value, str) or not isinstance(value, Iterable):
            raise self._refusal(value, "a list")
        return tuple(self._checked_one(item) for item in value)

    def _checked_one(self, value: Any) -> Any:
        if self.kind == Kernel:
            return self._checked_kernel(value)
        if self.kind in (int, float):
            return self._checked_number(value)
        if self.choices:
            if not isinstance(value, str) or value not in self.choices:
                raise self._refusal(value, "one of " + ", ".join(map(repr, self.choices)))
            return value
        value = bool(value) if isinstance(value, np.bool_) else value
        if not isinstance(value, self.kind):
            raise self._refusal(value, f"a {self.kind.__name__}")
        return value

    def _checked_number(self, value: Any) -> float:
        family = numbers.Integral if self.kind is int else numbers.Real
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        is_number = isinstance(value, family) and not isinstance(value, bool)
        if not (is_number and low <= value <= high):
            whole = "whole " if self.kind is int else ""
            raise self._refusal(value, f"a {whole}number from {low:g} to {high:g}")
        return self.kind(value)

    def _checked_kernel(self, value: Any) -> Kernel:
        try:
            weights = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            weights = np.zeros(())
        if weights.ndim == 0 or not np.isfinite(weights).all() or not weights.any():
            raise self._refusal(value, "a list of arrays of finite numbers, not all zero")
        return _frozen(weights.tolist())

    def _refusal(self, value: Any, wanted: str) -> InputError:
        return InputError(f"The setting {self.name!r} cannot be {value!r:.60}. Give {wanted}.")


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def fields(kind: "type[Settings]") -> tuple[Field, ...]:
    """The settings of a class, in the order of their declaration."""
    hints = get_type_hints(kind)
    found = []
    for declared in dataclasses.fields(kind):
        hint = hints[declared.name]
        many = get_origin(hint) is tuple
        item = get_args(hint)[0] if many else hint
        found.append(Field(declared.name, item, many, **declared.metadata))
    return tuple(found)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A frozen group of settings that checks its values when it is made."""

    def __post_init__(self) -> None:
        for field in fields(type(self)):
            object.__setattr__(self, field.name, field.checked(getattr(self, field.name)))


Group = TypeVar("Group", bound=Settings)


def updated(settings: Group, changes: Mapping[str, Any]) -> Group:
    """A copy with some values changed. A mapping changes values within a nested group."""
    known = {field.name: field for field in fields(type(settings))}
    values = {}
    for name, value in changes.items():
        if name not in known:
            raise InputError(f"There is no setting {name!r}. Choose from: {', '.join(known)}.")
        inner = known[name].nested and isinstance(value, Mapping)
        values[name] = updated(getattr(settings, name), value) if inner else value
    return dataclasses.replace(settings, **values)
