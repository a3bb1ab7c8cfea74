"""Checking users' arrays, and laying them out with the channels first."""

import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Box, Mask, Shape


def is_lazy(array: Any) -> bool:
    """Return whether this is a dask array."""
    dask_array = sys.modules.get("dask.array")
    return dask_array is not None and isinstance(array, dask_array.Array)


def as_array(data: Any, role: str, complex_too: bool = False) -> AnyArray:
    """Return a numpy array of real numbers, or a dask array for data that is stored in chunks."""
    if not is_lazy(data):
        data = _as_dask(data) if _is_stored_in_chunks(data) else _as_numpy(data, role)
    if data.dtype.kind not in ("biufc" if complex_too else "biuf"):
        raise InputError(
            f"The {role} holds {data.dtype} values. Give an array of booleans, integers or floats."
        )
    if any(np.isnan(length) for length in data.shape):
        raise InputError(
            f"The {role} has chunks of unknown size. Call compute_chunk_sizes() first."
        )
    if data.ndim == 0 or 0 in data.shape:
        raise InputError(f"The {role} has shape {data.shape}. Give an array that has pixels.")
    return data


def unmasked(array: AnyArray) -> tuple[AnyArray, AnyArray | None]:
    """Return an array's values, and which of them are hidden if it is a masked array."""
    if not np.ma.isMaskedArray(getattr(array, "_meta", array)):
        return array, None
    module = sys.modules["dask.array"].ma if is_lazy(array) else np.ma
    return module.getdata(array), module.getmaskarray(array)


def _is_stored_in_chunks(data: Any) -> bool:
    return getattr(data, "chunks", None) is not None and hasattr(data, "dtype")


def _as_dask(data: Any) -> AnyArray:
    import dask.array as da

    if is_lazy(getattr(data, "data", None)):  # xarray
        return data.data
    return da.from_array(data, chunks=data.chunks, name=False)


def _as_numpy(data: Any, role: str) -> AnyArray:
    try:
        array = np.asanyarray(data)  # This keeps the mask of astropy's CCDData.
        return array if np.ma.isMaskedArray(array) else np.asarray(array)
    except ValueError as error:
        raise InputError(f"The {role} is not a regular array. Give rows of one length.") from error


@dataclass(frozen=True, eq=False)
class Picture:
    """An image, or a part of one, in the user's dtype and units. It may be lazy.

    Attributes
    ----------
    planes
        The values, of shape (channels, *spatial). They may include NaN.
    channel_axis
        Where the user had the channels, so that a result can be laid out as the input was.
    missing
        Of the spatial shape, and true at the pixels that hold no usable data, such as the masked
        ones of a masked array. These are not learnt from. It is not the mask to fill.
    guide
        The guide's values, with their channels first too.
    """

    planes: AnyArray
    channel_axis: int | None
    missing: AnyArray | None = None
    guide: AnyArray | None = None

    @classmethod
    def of(cls, image: Any, channel_axis: int | None, complex_too: bool = False) -> "Picture":
        """Return a checked image, given the position of its channels."""
        array, hidden = unmasked(as_array(image, "image", complex_too))
        if channel_axis is None:
            return cls(array[None], None, hidden)
        is_integer = isinstance(channel_axis, int | np.integer)
        if not is_integer or array.ndim < 2 or not -array.ndim <= channel_axis < array.ndim:
            raise InputError(
                f"channel_axis={channel_axis!r} does not fit an image of shape {array.shape}. "
                "Give the axis that holds the channels, or None."
            )
        axis = int(channel_axis) % array.ndim
        return cls(np.moveaxis(array, axis, 0), axis, None if hidden is None else hidden.any(axis))

    @property
    def shape(self) -> Shape:
        """The spatial shape."""
        return self.planes.shape[1:]

    @property
    def channels(self) -> int:
        """The number of channels."""
        return self.planes.shape[0]

    @property
    def known(self) -> Mask:
        """The pixels that are not `missing`."""
        return np.ones(self.shape, bool) if self.missing is None else ~self.missing

    def read(self, box: Box) -> "Picture":
        """Return a spatial box of the picture, in memory."""
        return self._mapped(lambda array: np.asarray(array[(..., *box)]))

    def without_stack_axes(self, ndim: int) -> "Picture":
        """Return a picture that is one slice thick with only its last `ndim` spatial axes."""
        stack = (0,) * (len(self.shape) - ndim)
        return self._mapped(lambda array: array[(..., *stack, *[slice(None)] * ndim)])

    def _mapped(self, change: Callable[[AnyArray], AnyArray]) -> "Picture":
        missing, guide = (None if a is None else change(a) for a in (self.missing, self.guide))
        return Picture(change(self.planes), self.channel_axis, missing, guide)

    def selection(self, data: Any, role: str) -> AnyArray:
        """Return a mask or a region in this image's spatial shape. Non-zero values select.

        An array that matches only the last axes is repeated for every slice. `role` names the array
        in error messages.
        """
        array, hidden = unmasked(as_array(data, role))
        array = array if hidden is None else (array != 0) & ~hidden
        if 1 < array.ndim < len(self.shape) and array.shape == self.shape[-array.ndim :]:
            array = np.broadcast_to(array, self.shape)
        if array.shape != self.shape:
            remedy = f"Give a {role} of shape {self.shape}"
            if self.channel_axis is None and array.ndim == len(self.shape) - 1:
                remedy += ", or set channel_axis if one axis of the image holds channels"
            raise InputError(
                f"The {role} has shape {array.shape} but the image's spatial shape is "
                f"{self.shape}. {remedy}."
            )
        return array


def with_channel_axis(planes: AnyArray, channel_axis: int | None) -> AnyArray:
    """Return (channels, *spatial) planes with the channels where the user had them."""
    return planes[0] if channel_axis is None else np.moveaxis(planes, 0, channel_axis)


def checked_shape(value: Any, ndim: int, role: str) -> Shape:
    """Return a positive length for each of `ndim` axes. A single number is used for every axis."""
    try:
        lengths = tuple(map(operator.index, [value] * ndim if np.ndim(value) == 0 else value))
    except (TypeError, ValueError):
        lengths = ()
    if len(lengths) != ndim or min(lengths) < 1:
        raise InputError(
            f"{role}={value!r} does not fit a {ndim}-D model. "
            f"Give {ndim} positive whole numbers, without the channels."
        )
    return lengths
