"""The step along an axis, with its unit. Pint knows the units."""

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np

#: Spellings in image files that Pint does not know, or takes for something else.
_SPELLINGS = {"A": "Å", "\u212b": "Å", "\\u00B5m": "µm", "micron": "µm", "microns": "µm"}
#: The symbols of the units that both OME-XML and OME-Zarr have.
_OME_SYMBOLS = {
    *("pm", "Å", "nm", "µm", "mm", "cm", "in", "m", "km"),
    *("ps", "ns", "µs", "ms", "s", "min", "h"),
}
#: The resolutions of screens, in dots per inch. Programs write them when they know no pixel size.
_SCREEN_DPI = (72, 96)


class Scale(NamedTuple):
    """The step along an axis. Its unit is named as in OME-Zarr, or is empty if unknown."""

    size: float
    unit: str

    @classmethod
    def of(cls, size: Any, unit: Any) -> "Scale | None":
        """Return a scale, or None unless the size is positive and the unit is a length or time."""
        if not (size and unit and 0 < float(size) < np.inf):
            return None
        unit_step = _unit(str(unit).strip())
        return unit_step and cls(float(size) * unit_step.size, unit_step.unit)

    @classmethod
    def of_resolution(cls, pixels_per_unit: Any, unit: Any) -> "Scale | None":
        """Return the scale of a resolution such as dots per inch, or None as `of` does."""
        return cls.of(1 / pixels_per_unit, unit) if pixels_per_unit else None

    @property
    def symbol(self) -> str:
        """The unit as OME-XML writes it."""
        return _symbol(self.unit) if self.unit else "pixel"

    @property
    def is_of_screen(self) -> bool:
        """Whether the step is a screen's dot size, which says nothing about the specimen."""
        return self.unit == "inch" and round(1 / self.size) in _SCREEN_DPI

    def to(self, unit: str) -> float:
        """Return the size in another unit, or NaN if the step cannot be converted to that unit."""
        if self.unit == unit:
            return self.size
        if not self.unit or not (step := _registry().Quantity(1, self.unit)).check(unit):
            return np.nan
        return self.size * float(f"{step.m_as(unit):.15g}")  # A power of ten is then exact.


@cache
def _registry() -> Any:
    import pint  # The import is slow, and files without units do not need it.

    return pint.get_application_registry()


@cache
def _unit(name: str) -> Scale | None:
    """Return the size of a named unit in a unit of OME, or None if it is no length or time."""
    if name == "inch":
        return Scale(1.0, name)
    if len(name) > 3 and name not in _SPELLINGS:  # Case matters in a symbol, but not in a word.
        name = name.lower()
    name = _SPELLINGS.get(name, name)
    # Only plain words may reach Pint, which would evaluate an expression.
    if not re.fullmatch(r"[^\W\d_]{1,20}", name) or name == "pixel":
        return None
    try:
        step = _registry().Quantity(1, _registry().get_name(name))
    except AttributeError:  # Pint's error for an unknown unit is an AttributeError.
        return None
    for fallback in ("micrometer", "second"):
        if step.check(fallback):
            is_ome = _symbol(str(step.units)) in _OME_SYMBOLS
            return Scale(1.0, str(step.units)) if is_ome else Scale(step.m_as(fallback), fallback)
    return None


def _symbol(unit: str) -> str:
    """Return a unit's symbol, with the forms of µ and Å that OME uses."""
    return _registry().get_symbol(unit).replace("\u03bc", "µ").replace("\u212b", "Å")
