"""The step along an axis, with its unit. Pint knows the units."""

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np

#: Spellings in image files that Pint does not know, or takes for something else.
_SPELLINGS = {"A": "Å", "\u212b": "Å", "\\u00B5m": "µm", "micron": "µm", "microns": "µm"}
#: The symbols of the units that both OME-XML and OME-Zarr have.
_IN_OME = {
    "pm",
    "Å",
    "nm",
    "µm",
    "mm",
    "cm",
    "in",
    "m",
    "km",
    "ps",
    "ns",
    "µs",
    "ms",
    "s",
    "min",
    "h",
}
#: So many dots an inch are those of a screen, which programs write when they know no size.
_SCREEN_DPI = (72, 96)


class Scale(NamedTuple):
    """The step along an axis, in a unit that has OME-Zarr's name for it, or in none."""

    size: float
    unit: str

    @classmethod
    def of(cls, size: Any, unit: Any) -> "Scale | None":
        """Return the scale if its size is positive and its unit is one of length or of time."""
        if not (size and unit and 0 < float(size) < np.inf):
            return None
        found = _unit(str(unit).strip())
        return found and cls(float(size) * found.size, found.unit)

    @property
    def symbol(self) -> str:
        """The unit as OME-XML writes it."""
        return _symbol(self.unit) if self.unit else "pixel"

    @property
    def is_of_screen(self) -> bool:
        """Whether this is the size of a screen's dot, and so says nothing of the specimen."""
        return self.unit == "inch" and round(1 / self.size) in _SCREEN_DPI

    def to(self, unit: str) -> float:
        """Return the size in another unit, or NaN if it has none that converts to that."""
        if self.unit == unit:
            return self.size
        if not self.unit or not (step := _registry().Quantity(1, self.unit)).check(unit):
            return np.nan
        return self.size * float(f"{step.m_as(unit):.15g}")  # A power of ten is then exact.


@cache
def _registry() -> Any:
    import pint  # It takes a while, which a file without units is spared.

    return pint.get_application_registry()


@cache
def _unit(name: str) -> Scale | None:
    """Return one of a named unit in a unit that OME has, or None if it is no length or time."""
    if name == "inch":
        return Scale(1.0, name)
    name = _SPELLINGS.get(name, name.lower() if len(name) > 3 else name)
    name = _SPELLINGS.get(name, name)
    # Pint would evaluate an expression.
    if not re.fullmatch(r"[^\W\d_]{1,20}", name) or name == "pixel":
        return None
    try:
        step = _registry().Quantity(1, _registry().get_name(name))
    except AttributeError:  # Pint's error for an unknown unit is one.
        return None
    for fallback in ("micrometer", "second"):
        if step.check(fallback):
            known = _symbol(str(step.units)) in _IN_OME
            return Scale(1.0, str(step.units)) if known else Scale(step.m_as(fallback), fallback)
    return None


def _symbol(unit: str) -> str:
    return _registry().get_symbol(unit).replace("\u03bc", "µ").replace("\u212b", "Å")
