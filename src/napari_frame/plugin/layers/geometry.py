"""Where layers lie in the world, and relative to each other.

napari's own ``data_to_world`` ignores units and puts missing axes at zero, so all mapping between
layers goes through the homogeneous matrices made here.
"""

import itertools
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.transforms import CompositeAffine

from napari_frame.hints import Floats, Shape

#: Keyword arguments for the constructor of a layer.
Attributes: TypeAlias = dict[str, Any]
#: A layer as readers and writers see it: its data, its attributes and its kind.
LayerData: TypeAlias = tuple[Any, Attributes, str]

#: The gap between layers that are put side by side, as a share of the new layer's width.
GAP_SHARE = 0.03


def shape_of(layer: Layer) -> Shape:
    """Return a layer's shape at full resolution, without any axis of colours."""
    return tuple(layer.data.shape[: layer.ndim])


def levels_of(layer: Layer) -> list[Any]:
    """Return a layer's data as a pyramid, from fine to coarse. Most layers have one level."""
    return list(layer.data) if layer.multiscale else [layer.data]


def pixel_map(viewer: ViewerModel, source: Layer, target: Layer) -> Floats:
    """Return the matrix from the data coordinates of one layer to those of another.

    Axes that only the source has are dropped. On axes that only the target has, the source lies
    where the viewer's sliders are.
    """
    units = viewer.layers.units or source.units
    world = np.zeros((max(source.ndim, target.ndim) + 1, source.ndim + 1))
    world[:-1, -1] = slider_point(viewer, len(world) - 1)
    world[-source.ndim - 1 :] = _to_world(source, units)
    return np.linalg.solve(_to_world(target, units), world[-target.ndim - 1 :])


def lies_over(viewer: ViewerModel, layer: Layer, image: Layer) -> bool:
    """Return whether a layer's pixels are exactly those of an image's last axes."""
    identity = np.eye(image.ndim + 1)[-layer.ndim - 1 :]
    return shape_of(layer) == shape_of(image)[-layer.ndim :] and np.allclose(
        pixel_map(viewer, image, layer), identity, atol=1e-6
    )


def shown_index(viewer: ViewerModel, layer: Layer) -> Shape:
    """Return the pixel of a layer that the sliders point at. It may lie outside the layer."""
    position = data_position(viewer, layer, slider_point(viewer, layer.ndim))
    return tuple(np.round(position).astype(int).tolist())


def data_position(viewer: ViewerModel, layer: Layer, point: Sequence[float]) -> Floats:
    """Return a point of the viewer's world in a layer's data coordinates."""
    matrix = _to_world(layer, viewer.layers.units or layer.units)
    return np.linalg.solve(matrix, [*point[-layer.ndim :], 1])[:-1]


def pixel_sizes(viewer: ViewerModel, layer: Layer) -> Floats:
    """Return the length in the viewer's world of one pixel along each of a layer's axes."""
    return np.linalg.norm(_to_world(layer, viewer.layers.units or layer.units)[:-1, :-1], axis=0)


def camera_of(viewer: ViewerModel) -> Any:
    """Return the viewer's camera, which napari 0.9 has moved into the scene."""
    return getattr(viewer, "scene", viewer).camera


def axis_order(viewer: ViewerModel, layer: Layer) -> Shape:
    """Return a layer's axes as the viewer has rolled them, with the displayed ones last."""
    extra = viewer.dims.ndim - layer.ndim
    if extra < 0:  # The layer is not in the viewer.
        return tuple(range(layer.ndim))
    return tuple(axis - extra for axis in viewer.dims.order if axis >= extra)


def placement(layer: Layer) -> Attributes:
    """Return the attributes that put a new layer exactly over `layer`."""
    return {
        "scale": np.array(layer.scale),
        "translate": np.array(layer.translate),
        "rotate": np.array(layer.rotate),
        "shear": np.array(layer.shear),
        "affine": np.array(layer.affine.affine_matrix),
        "units": layer.units,
        "axis_labels": layer.axis_labels,
    }


def placement_of_crop(layer: Layer, corner: Shape) -> Attributes:
    """Return the attributes that put a new layer over `layer`, from the pixel `corner` on."""
    uncropped = placement(layer)
    physical = CompositeAffine(
        **{k: uncropped[k] for k in ("scale", "translate", "rotate", "shear")}
    )
    return uncropped | {"translate": physical(corner)}


def placement_of_axes(layer: Layer, axes: Sequence[int]) -> Attributes:
    """Return the attributes that put a new layer over `layer`, given the axes that it keeps."""
    if len(axes) == layer.ndim:
        return placement(layer)
    kept = [*axes, layer.ndim]
    scale, translate = (np.take(values, axes) for values in (layer.scale, layer.translate))
    scale_and_shift = CompositeAffine(scale=scale, translate=translate).affine_matrix
    remainder = _to_world(layer, layer.units)[np.ix_(kept, kept)] @ np.linalg.inv(scale_and_shift)
    # If the layer is rotated so that the kept axes are seen edge-on, the affine is singular.
    is_singular = np.linalg.matrix_rank(remainder[:-1, :-1], 1e-9) < len(axes)
    return {
        "scale": scale,
        "translate": translate,
        "affine": None if is_singular else remainder,
        "units": tuple(layer.units[axis] for axis in axes),
        "axis_labels": tuple(layer.axis_labels[axis] for axis in axes),
    }


def with_stack_axis(placement: Attributes, label: str) -> Attributes:
    """Return a placement with a new first axis, which has unit scale and no offset."""
    ndim = len(placement["scale"])
    rotate, shear, affine = np.eye(ndim + 1), np.eye(ndim + 1), np.eye(ndim + 2)
    rotate[1:, 1:], affine[1:, 1:] = placement["rotate"], placement["affine"]
    shear[1:, 1:] = CompositeAffine(shear=placement["shear"], ndim=ndim).linear_matrix
    return {
        "scale": (1, *placement["scale"]),
        "translate": (0, *placement["translate"]),
        "rotate": rotate,
        "shear": shear,
        "affine": affine,
        "units": ("pixel", *placement["units"]),
        "axis_labels": (label, *placement["axis_labels"]),
    }


def with_depth_axis(placement: Attributes) -> Attributes:
    """Return a plane's placement for a volume, whose voxels are as deep as they are high."""
    depth_axis = {name: (placement[name][0], *placement[name]) for name in ("scale", "units")}
    return with_stack_axis(placement, "depth") | depth_axis


def _to_world(layer: Layer, units: tuple[Any, ...]) -> Floats:
    """Return the matrix from data to world coordinates, in `units` where those are compatible."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, :-1] = np.transpose([layer.data_to_world(p) - origin for p in np.eye(layer.ndim)])
    matrix[:-1, -1] = origin
    for axis in range(-min(layer.ndim, len(units)), 0):
        if layer.units[axis].is_compatible_with(units[axis]):
            matrix[axis - 1] *= (1 * layer.units[axis]).m_as(units[axis])
    return matrix


def slider_point(viewer: ViewerModel, ndim: int) -> tuple[float, ...]:
    """Return the sliders' position on the last `ndim` axes of the world."""
    return ((0.0,) * ndim + tuple(viewer.dims.point))[-ndim:]


def move_beside_shown(viewer: ViewerModel, layers: Sequence[Layer]) -> None:
    """Move new layers, which lie over each other, to the right of all that the viewer shows."""
    shown = [layer for layer in viewer.layers if layer.visible and layer not in layers]
    if not shown:
        return
    new_x, *shown_x = (
        _corners(layer, viewer.layers.units or layer.units)[-1] for layer in (layers[0], *shown)
    )
    shift = max(map(np.max, shown_x)) + GAP_SHARE * np.ptp(new_x) - new_x.min()
    for layer in layers:
        matrix = np.array(layer.affine.affine_matrix)
        # The affine comes last, so this is a move in the world, in the layer's own units.
        matrix[-2, -1] += shift * (np.ptp(_corners(layer, layer.units)[-1]) / np.ptp(new_x))
        layer.affine = matrix


def _corners(layer: Layer, units: tuple[Any, ...]) -> Floats:
    """Return the corners of a layer's extent in the world, as (axes, corners)."""
    edges = np.add(np.nan_to_num(layer.extent.data).T, (-0.5, 0.5))
    corners = np.array(list(itertools.product(*edges)))
    return (_to_world(layer, units) @ np.vstack([corners.T, np.ones(len(corners))]))[:-1]
