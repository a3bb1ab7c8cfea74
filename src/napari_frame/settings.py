"""The base of all settings classes: one source of defaults, limits and help."""

import dataclasses
from collections.abc import Iterable, Mapping
from functools import wraps
from types import NoneType
from typing import (
    Annotated,
    Any,
    ClassVar,
    Literal,
    NamedTuple,
    TypeAlias,
    TypeVar,
    dataclass_transform,
    get_args,
    get_origin,
)

import numpy as np
import pydantic.dataclasses
from pydantic.fields import FieldInfo

from napari_frame.errors import InputError

Value = TypeVar("Value")
Group = TypeVar("Group", bound="Settings")


def _plain(value: Any) -> Any:
    """Return numpy's scalars as Python's, and any sequence or array as nested tuples."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    listed = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    return tuple(map(_plain, value)) if listed else value


def _checked_kernel(value: Any) -> Any:
    """Return a filter's weights as floats. `validated` words the error if they are unusable."""
    weights = np.array(value)
    if weights.dtype.kind not in "biuf" or not (np.isfinite(weights).all() and weights.any()):
        raise ValueError
    return _plain(weights.astype(float))


#: A user's filter. Any array of numbers is accepted, and is kept as nested tuples.
Kernel: TypeAlias = Annotated[tuple[Any, ...], pydantic.AfterValidator(_checked_kernel)]


class Settings:
    """A group of settings. Subclasses are made with `validated` and `setting`."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _as_plain_values = pydantic.field_validator("*", mode="before")(_plain)


def setting(default: Value, help: str, *limits: float, advanced: bool = True) -> Value:
    """Return a field for a settings class. `limits` are a number's least and greatest value."""
    bounds = dict(zip(("ge", "le"), limits, strict=False))
    return dataclasses.field(
        default=default, metadata={"help": help, "advanced": advanced, **bounds}
    )


@dataclass_transform(kw_only_default=True, frozen_default=True)
def validated(kind: type[Group]) -> type[Group]:
    """Return a settings class as a frozen pydantic dataclass that raises `InputError`."""
    config = pydantic.ConfigDict(strict=True, allow_inf_nan=False, extra="forbid")
    validated_class: Any = pydantic.dataclasses.dataclass(
        kind, frozen=True, kw_only=True, config=config
    )
    validate = validated_class.__init__

    @wraps(validate)
    def initialise(self: Group, **values: Any) -> None:
        try:
            validate(self, **values)
        except pydantic.ValidationError as error:
            name, value = error.errors()[0]["loc"][0], error.errors()[0]["input"]
            if field := fields(validated_class).get(str(name)):
                message = f"The setting {name!r} cannot be {value!r:.60}. Give {field.wanted}."
                raise InputError(message) from None
            raise TypeError(f"{kind.__name__} has no setting {name!r}.") from None

    validated_class.__init__ = initialise
    return validated_class


class Field(NamedTuple):
    """What a form or a command line needs to know of one setting.

    `kind` is bool, int, float, str, a `Literal` of choices, a settings class, or tuple for a
    `Kernel`. `many` says that the setting holds a tuple of them, and `optional` that it may be
    None.
    """

    name: str
    kind: Any
    many: bool
    limits: tuple[float, ...]
    help: str
    advanced: bool
    optional: bool

    @property
    def choices(self) -> tuple[str, ...]:
        """The allowed words, or nothing when the setting is not a choice."""
        return get_args(self.kind) if get_origin(self.kind) is Literal else ()

    @property
    def nested(self) -> bool:
        """Whether the setting is itself a group of settings."""
        return isinstance(self.kind, type) and issubclass(self.kind, Settings)

    @property
    def wanted(self) -> str:
        """The values that are allowed, in words."""
        descriptions = {
            int: "a whole number",
            float: "a number",
            tuple: "an array of finite numbers, not all zero",
        }
        words = descriptions.get(self.kind, f"a {self.kind.__name__}")
        if self.choices:
            words = "one of " + ", ".join(map(repr, self.choices))
        if self.limits:
            words += " from {:g} to {:g}".format(*self.limits)
        if self.many:
            words = f"a list, each item {words}"
        return f"{words}, or None" if self.optional else words


def fields(kind: Any) -> dict[str, Field]:
    """Return the settings of a class by name, in the order of their declaration."""
    by_name = {}
    for declared in dataclasses.fields(kind):
        info, metadata = kind.__pydantic_fields__[declared.name], declared.metadata
        if many := get_origin(info.annotation) is tuple:
            info = FieldInfo.from_annotation(get_args(info.annotation)[0])
        # From here on, `info` describes a single item. Its metadata are pydantic's constraints.
        limits = tuple(
            getattr(bound, end)
            for end in ("ge", "le")
            for bound in info.metadata
            if hasattr(bound, end)
        )
        item_kind = tuple if get_origin(info.annotation) is tuple else info.annotation
        if optional := NoneType in get_args(item_kind):
            item_kind = get_args(item_kind)[0]
        by_name[declared.name] = Field(
            declared.name, item_kind, many, limits, metadata["help"], metadata["advanced"], optional
        )
    return by_name


def updated(settings: Group, changes: Mapping[str, Any]) -> Group:
    """Return a copy with some values changed. A mapping changes values within a nested group."""
    known, values = fields(type(settings)), {}
    for name, value in changes.items():
        if name not in known:
            raise InputError(f"There is no setting {name!r}. Choose from: {', '.join(known)}.")
        inner = known[name].nested and isinstance(value, Mapping)
        values[name] = updated(getattr(settings, name), value) if inner else value
    return dataclasses.replace(settings, **values)
