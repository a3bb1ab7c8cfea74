"""Putting the axes of a file or of a layer in the library's order, and back.

The library's functions take the axes of a stack first, then those of the texture, then any
channels, as with ``channel_axis=-1``. An `order` lists the indices of the stack's and the texture's
axes in the original array. `dropped` lists axes of length 1 that are left out, such as the time
axis of one frame.
"""

import numpy as np

from napari_frame.hints import AnyArray, Shape


def in_library_order(array: AnyArray, order: Shape, dropped: Shape = ()) -> AnyArray:
    """Return a view with the axes in `order`, followed by any that are not listed."""
    listed = (*dropped, *order)
    return np.moveaxis(array, listed, range(len(listed)))[(0,) * len(dropped)]


def in_original_order(array: AnyArray, order: Shape, dropped: Shape = ()) -> AnyArray:
    """Return a view that undoes `in_library_order`."""
    listed = (*dropped, *order)
    return np.moveaxis(array[(None,) * len(dropped)], range(len(listed)), listed)
