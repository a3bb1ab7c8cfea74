"""Efros and Leung's synthesis: grow inward, taking each pixel from a like neighbourhood."""

import numpy as np
from scipy import ndimage

from napari_frame.arrays.canvas import Canvas, cropped, unpadded
from napari_frame.arrays.torus import Torus
from napari_frame.compute import kernel
from napari_frame.hints import Floats, Ints, Mask
from napari_frame.progress import Progress

#: The most comparisons in one call of the kernel, so that a listener is heard often.
_WORK = 2**29
#: Neighbourhoods are compared in blocks whose distances stay in the processor's cache.
_BLOCK = 2048


def copy_neighbourhoods(
    canvas: Canvas,
    atlas: Floats,
    centres: Mask,
    radius: int,
    tolerance: float,
    rng: np.random.Generator,
    progress: Progress,
) -> Floats:
    """Fill the free pixels, those nearest to the known ones first."""
    # What lies beyond a canvas that does not wrap is never known and never filled.
    widths = [(0, 0 if canvas.periodic else radius)] * canvas.free.ndim
    values, known = np.pad(canvas.values, [(0, 0), *widths]), np.pad(~canvas.free, widths)
    inside = unpadded(widths, canvas.shape)

    remaining = canvas.free.copy()
    if remaining.all():
        remaining[tuple(length // 2 for length in canvas.shape)] = False
    depth = ndimage.distance_transform_edt(remaining)[canvas.free]
    order = np.argwhere(canvas.free)[np.argsort(depth + 0.9 * rng.random(len(depth)))]

    offsets = np.argwhere(np.ones((2 * radius + 1,) * canvas.free.ndim)) - radius
    weights = np.exp(-(offsets**2).sum(axis=1) / (2 * ((2 * radius + 1) / 6.4) ** 2)).astype(
        np.float32
    )
    torus, source = Torus(known.shape, radius), Torus(centres.shape, 0)
    flat = np.ascontiguousarray(atlas).reshape(len(atlas), -1)
    batches = np.array_split(
        torus.names(order.T), 1 + len(order) * flat.size * len(offsets) // _WORK
    )
    for done, names in enumerate(batches, start=1):
        copy_pixels(
            values.reshape(len(values), -1),
            known.ravel(),
            torus.sites,
            names,
            torus.steps(offsets),
            weights,
            flat,
            np.flatnonzero(centres),
            source.steps(offsets),
            tolerance,
            rng.random(len(names)),
        )
        progress.report("Copying pixels", done / len(batches), cropped(values, inside))
    return cropped(values, inside)


@kernel
def copy_pixels(
    values: Floats,
    known: Mask,
    sites: Ints,
    names: Ints,
    steps: Ints,
    weights: Floats,
    atlas: Floats,
    centres: Ints,
    atlas_steps: Ints,
    tolerance: float,
    chances: Floats,
) -> None:
    """Give each named pixel the centre of one of the neighbourhoods that match its own best."""
    first, span = centres[0], centres[-1] + 1 - centres[0]
    distances = np.empty(span, np.float32)
    matches = np.empty(len(centres), np.intp)
    for turn, name in enumerate(names):
        distances[:] = 0
        for start in range(0, span, _BLOCK):
            block = distances[start : start + _BLOCK]
            for tap in range(len(steps)):
                site = sites[name + steps[tap]]
                if known[site]:
                    for component in range(len(values)):
                        others = atlas[component, first + start + atlas_steps[tap] :]
                        own, weight = values[component, site], weights[tap]
                        for i in range(len(block)):
                            block[i] += weight * (others[i] - own) * (others[i] - own)
        best = np.inf
        for centre in centres:
            best = min(best, distances[np.uintp(centre - first)])
        found = 0
        for centre in centres:
            if distances[np.uintp(centre - first)] <= best * (1 + tolerance):
                matches[found] = centre
                found += 1
        for component in range(len(values)):
            values[component, sites[name]] = atlas[component, matches[int(chances[turn] * found)]]
        known[sites[name]] = True
