"""Efros and Leung's synthesis: grow inward, copying each pixel from a similar neighbourhood."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from scipy import ndimage

from napari_frame.arrays.canvas import (
    Canvas,
    Example,
    cropped,
    require_windows,
    side_by_side,
    unpadded,
)
from napari_frame.arrays.torus import Torus
from napari_frame.compute import kernel
from napari_frame.filters.bank import LEAST_WINDOWS
from napari_frame.hints import Floats, Ints, Mask, Rng
from napari_frame.progress import Progress
from napari_frame.settings import Settings, setting, validated
from .base import Baseline

#: The most comparisons in one call of the kernel. Progress is reported between calls.
_MAX_COMPARISONS_PER_CALL = 2**29
#: Neighbourhoods are compared this many at a time, so that their distances stay in the processor's
#: cache.
_NEIGHBOURHOODS_PER_BLOCK = 2048


@validated
class EfrosLeungSettings(Settings):
    """Settings of the method ``"efros-leung"``.

    References
    ----------
    .. [1] Efros and Leung, "Texture synthesis by non-parametric sampling", 1999.

    Examples
    --------
    >>> settings = nf.EfrosLeungSettings(radius=3)
    """

    radius: int = setting(5, "Radius of the neighbourhood that is compared.", 1, 32, advanced=False)
    tolerance: float = setting(
        0.1, "How much worse than the best a match may be, as a share.", 0, 10
    )


@dataclass(frozen=True, eq=False)
class EfrosLeung(Baseline):
    """Copies each pixel from the centre of a similar neighbourhood in the example, which it keeps.

    `atlas` holds the examples one after another along the first spatial axis. `centres` marks the
    pixels of the atlas whose whole neighbourhood lies in an example's region.
    """

    Settings = EfrosLeungSettings
    holds_pixels = True
    max_pixels = 2**16

    settings: EfrosLeungSettings
    atlas: Annotated[Floats, "Components *shape"]
    centres: Annotated[Mask, "*shape"]

    @classmethod
    def fit(
        cls, examples: Sequence[Example], settings: EfrosLeungSettings, rng: Rng
    ) -> dict[str, Any]:
        window = (2 * settings.radius + 1,) * examples[0].region.ndim
        require_windows(examples, window, LEAST_WINDOWS)
        atlas = side_by_side([example.values for example in examples], 1)
        centres = side_by_side([example.fits(window) for example in examples], 0)
        return {"settings": settings, "atlas": atlas, "centres": centres}

    @property
    def reach(self) -> int:
        return self.settings.radius

    def sample(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        """Return the canvas with its free pixels copied, those nearest to known ones first."""
        radius = self.settings.radius
        # What lies beyond a canvas that does not wrap is never known and never filled.
        widths = [(0, 0 if canvas.periodic else radius)] * canvas.free.ndim
        values, known = np.pad(canvas.values, [(0, 0), *widths]), np.pad(~canvas.free, widths)
        inside = unpadded(widths, canvas.shape)

        order, side = _growth_order(canvas.free, rng), 2 * radius + 1
        offsets = np.argwhere(np.ones((side,) * canvas.free.ndim)) - radius
        sigma = side / 6.4  # The Gaussian falls to about 1% at the window's edge.
        weights = np.exp(-(offsets**2).sum(axis=1) / (2 * sigma**2)).astype(np.float32)
        torus = Torus(known.shape, radius)
        flat = np.ascontiguousarray(self.atlas).reshape(len(self.atlas), -1)
        source = flat, np.flatnonzero(self.centres), Torus(self.centres.shape, 0).steps(offsets)
        target = values.reshape(len(values), -1), known.ravel(), torus.sites, torus.steps(offsets)
        comparisons = len(order) * flat.size * len(offsets)
        batches = np.array_split(
            torus.addresses(order.T), 1 + comparisons // _MAX_COMPARISONS_PER_CALL
        )
        for done, addresses in enumerate(batches, start=1):
            uniforms = rng.random(len(addresses))
            copy_pixels(target, addresses, weights, source, self.settings.tolerance, uniforms)
            progress.report("Copying pixels", done / len(batches), cropped(values, inside))
        return cropped(values, inside)


def _growth_order(free: Mask, rng: Rng) -> Ints:
    """Return the indices of the free pixels, (count, axes), those nearest to a known pixel first.

    Pixels at about the same distance come in random order. With none known, the middle is first.
    """
    remaining = free.copy()
    if remaining.all():
        remaining[tuple(length // 2 for length in free.shape)] = False
    depth = ndimage.distance_transform_edt(remaining)[free]
    return np.argwhere(free)[np.argsort(depth + 0.9 * rng.random(len(depth)))]


@kernel
def copy_pixels(
    target: tuple[Floats, Mask, Ints, Ints],
    addresses: Ints,
    weights: Floats,
    source: tuple[Floats, Ints, Ints],
    tolerance: float,
    uniforms: Floats,
) -> None:
    """Give the pixel at each address the centre of one of the neighbourhoods that match best.

    `target` is the flat values, their mask of known pixels, their torus's sites, and the steps to
    a pixel's neighbours. `source` is the flat atlas, its usable centres, and the same steps in it.
    """
    (values, known, sites, steps), (atlas, centres, atlas_steps) = target, source
    first, span = centres[0], centres[-1] + 1 - centres[0]
    distances = np.empty(span, np.float32)
    matches = np.empty(len(centres), np.intp)
    for turn, address in enumerate(addresses):
        distances[:] = 0
        for start in range(0, span, _NEIGHBOURHOODS_PER_BLOCK):
            block = distances[start : start + _NEIGHBOURHOODS_PER_BLOCK]
            for tap in range(len(steps)):
                site = sites[address + steps[tap]]
                if known[site]:
                    for component in range(len(values)):
                        candidates = atlas[component, first + start + atlas_steps[tap] :]
                        value, weight = values[component, site], weights[tap]
                        for i in range(len(block)):
                            block[i] += weight * (candidates[i] - value) * (candidates[i] - value)
        best = np.inf
        for centre in centres:
            best = min(best, distances[np.uintp(centre - first)])
        match_count = 0
        for centre in centres:
            if distances[np.uintp(centre - first)] <= best * (1 + tolerance):
                matches[match_count] = centre
                match_count += 1
        match = matches[int(uniforms[turn] * match_count)]
        for component in range(len(values)):
            values[component, sites[address]] = atlas[component, match]
        known[sites[address]] = True
