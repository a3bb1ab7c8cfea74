"""The filter bank of Zhu, Wu and Mumford (1997, section 4.4), and a steerable pyramid."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Literal, get_args

import numpy as np
import pydantic

from napari_frame.arrays.canvas import Example, count_windows
from napari_frame.errors import InputError
from napari_frame.hints import Array, Floats, Shape
from napari_frame.settings import Kernel, Settings, setting, validated
from .learnt import far_pairs, learnt_filters
from .responses import Filter, frequencies

Family = Literal[
    "intensity",
    "gradient",
    "laplacian",
    "gabor-cosine",
    "gabor-sine",
    "spectrum",
    "rectified",
    "learnt",
    "far-pairs",
]
#: These families are made from the example, so `make_bank` has none of their filters.
FROM_EXAMPLE = {"learnt": learnt_filters, "far-pairs": far_pairs}

#: The fewest windows from which a histogram of responses is estimated.
LEAST_WINDOWS = 16
#: A rectified filter spans three periods, so only the shorter periods have one.
_LONGEST_RECTIFIED_PERIOD_PIXELS = 8


@validated
class BankSettings(Settings):
    """The filters that pursuit chooses from.

    Examples
    --------
    >>> settings = nf.BankSettings(families=["intensity", "laplacian"], kernels=[np.eye(3)])
    """

    families: tuple[Family, ...] = setting(
        get_args(Family)[:5],
        "The kinds of filter on offer. A spectrum analyser is the power of a Gabor pair. A "
        "rectified filter adds the power of an edge at two places along it. Learnt filters and far "
        "pairs of pixels are taken from the example.",
        advanced=False,
    )
    laplacian_scales: tuple[Annotated[float, pydantic.Field(ge=0.5, le=64)], ...] = setting(
        (0.71, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0),
        "Radius of the centre of each Laplacian of Gaussian, in pixels.",
    )
    gabor_scales: tuple[Annotated[float, pydantic.Field(ge=2, le=128)], ...] = setting(
        (2.0, 4.0, 6.0, 8.0, 10.0, 12.0),
        "Period of the Gabor filters and spectrum analysers, in pixels.",
    )
    orientations: int = setting(6, "Directions of each Gabor filter.", 1, 32)
    bins: int = setting(15, "Bins in the histogram of a filter's responses.", 2, 64)
    kernels: tuple[Kernel, ...] = setting((), "Your own filters, such as the mask of a texton.")
    only: tuple[str, ...] = setting((), "Offer only the filters with these names.")


def make_bank(
    settings: BankSettings, ndim: int, components: int = 1, further: Iterable[Filter] = ()
) -> Sequence[Filter]:
    """Return the fixed filters and any `further` ones, or only those in `settings.only`."""
    bank = [*fixed_filters(settings, ndim, components), *further]
    if not bank:
        raise InputError(
            "The filter bank is empty. Choose a family and its scales, or add a kernel."
        )
    by_name = {item.name: item for item in bank}
    for name in settings.only:
        if name not in by_name:
            close = difflib.get_close_matches(name, by_name, cutoff=0)
            raise InputError(
                f"The bank has no filter {name!r}. Add its family and scale, or choose one "
                f"like {' or '.join(map(repr, close))}."
            )
    return tuple(by_name[name] for name in dict.fromkeys(settings.only or by_name))


def bank_for(
    examples: Sequence[Example], settings: BankSettings, components: int = 1, strict: bool = False
) -> list[Filter]:
    """Return the filters of the bank that the examples are large enough for.

    A filter that is too large is left out. It raises an error instead if it is one of the user's
    kernels, if the user named it, if `strict` is set, or if no filter fits.
    """
    families = (make for name, make in FROM_EXAMPLE.items() if name in settings.families)
    further = [item for make in families for item in make(examples)]
    bank = make_bank(settings, examples[0].region.ndim, components, further)
    fits = {s: count_windows(examples, s) >= LEAST_WINDOWS for s in {item.shape for item in bank}}
    kept = [item for item in bank if fits[item.shape]]
    for item in bank:
        is_required = strict or settings.only or item.name.startswith("Kernel")
        if not fits[item.shape] and (is_required or not kept):
            raise InputError(
                f"The filter {item.name} is {' x '.join(map(str, item.shape))} pixels, too large "
                "for the region to learn from. Choose smaller filters or a larger region."
            )
    return kept


@lru_cache(maxsize=8)
def fixed_filters(settings: BankSettings, ndim: int, components: int) -> Sequence[Filter]:
    """Return the filters that need no example. Only the first component gets Gabors and kernels."""
    unoriented = list(_unoriented(settings, ndim))
    bank = [*unoriented, *_gabors(settings, ndim), *_user_kernels(settings, ndim)]
    for component in range(1, components):
        suffix = f", component {component + 1}"
        bank += [replace(item, name=item.name + suffix, component=component) for item in unoriented]
    return bank


def _unoriented(settings: BankSettings, ndim: int) -> Iterator[Filter]:
    if "intensity" in settings.families:
        yield Filter("Intensity", np.ones((1,) * ndim, np.float32))
    if "gradient" in settings.families:
        for axis, letter in enumerate("zyx"[-ndim:]):
            shape = [2 if other == axis else 1 for other in range(ndim)]
            yield Filter(f"Gradient {letter}", _unit_norm(np.array([-1.0, 1.0]).reshape(shape)))
    if "laplacian" in settings.families:
        for scale in settings.laplacian_scales:
            squares = (_offsets(round(2 * scale), ndim) ** 2).sum(axis=-1) / scale**2
            envelope = np.exp(-squares)
            weights = _zero_sum((squares - ndim / 2) * envelope, envelope)
            yield Filter(f"Laplacian {scale:g}", _unit_norm(weights))


def _gabors(settings: BankSettings, ndim: int) -> Iterator[Filter]:
    for period in settings.gabor_scales:
        offsets = _offsets(max(round(period) - 1, 2), ndim)
        for label, direction in directions(settings.orientations, ndim):
            along = offsets @ direction
            # The envelope is half as wide in the direction of the wave as it is across it.
            envelope = np.exp(-(3 * along**2 + (offsets**2).sum(axis=-1)) / (2 * period**2))
            cosine = _zero_sum(envelope * np.cos(2 * np.pi * along / period), envelope)
            sine = envelope * np.sin(2 * np.pi * along / period)
            label_suffix = f"{period:g}{label}"
            if "gabor-cosine" in settings.families:
                yield Filter(f"Gabor cosine {label_suffix}", _unit_norm(cosine))
            # At a period of two pixels, a sine along an axis is zero on every pixel.
            if "gabor-sine" in settings.families and np.abs(sine).max() > 1e-6:
                yield Filter(f"Gabor sine {label_suffix}", _unit_norm(sine))
            if "spectrum" in settings.families:
                pair = _unit_norm(np.stack([cosine, sine]))
                yield Filter(f"Spectrum {label_suffix}", pair[0], pair[1])
            if "rectified" in settings.families and 2 < period <= _LONGEST_RECTIFIED_PERIOD_PIXELS:
                pair = _unit_norm(_shifted_pair(sine, direction, period))
                yield Filter(f"Rectified {label_suffix}", pair[0], pair[1])


def _shifted_pair(weights: Floats, direction: Floats, distance: float) -> Floats:
    """Return two copies of a filter, padded to one shape and `distance` pixels apart.

    The copies are offset at right angles to `direction`, and so along the edge that they detect.
    """
    across = np.array([-direction[-1], direction[-2]]) if len(direction) > 1 else direction
    shift = np.zeros(len(direction), int)
    shift[-len(across) :] = np.rint(distance * across / (np.linalg.norm(across) or 1))
    return np.stack(
        [np.pad(weights, [(max(s, 0), max(-s, 0)) for s in sign * shift]) for sign in (1, -1)]
    )


def _user_kernels(settings: BankSettings, ndim: int) -> Iterator[Filter]:
    for number, weights in enumerate(map(np.array, settings.kernels), start=1):
        if weights.ndim != ndim:
            raise InputError(
                f"Kernel {number} is {weights.ndim}-D but the texture is {ndim}-D. "
                "Give kernels with the texture's number of dimensions, in a list."
            )
        yield Filter(f"Kernel {number}", _unit_norm(weights / np.abs(weights).max()))


def directions(count: int, ndim: int) -> list[tuple[str, Floats]]:
    """Return unit vectors spread over half the circle or half the sphere, each with a label."""
    if ndim == 1:
        return [("", np.ones(1))]
    if ndim == 2:
        angles = np.arange(count) * np.pi / count
        return [(f", {np.degrees(a):.0f}°", np.array([np.sin(a), np.cos(a)])) for a in angles]
    # A Fibonacci lattice: even steps in height, and the golden angle from each point to the next.
    height = (np.arange(count) + 0.5) / count
    turn = np.arange(count) * np.pi * (3 - np.sqrt(5))
    ring = np.sqrt(1 - height**2)
    vectors = np.stack([height, ring * np.sin(turn), ring * np.cos(turn)], axis=1)
    return [(f", direction {i + 1}", vector) for i, vector in enumerate(vectors)]


def _offsets(radius: int, ndim: int) -> Floats:
    """Return each pixel's offset from the centre of a window, (*window, axes)."""
    return np.moveaxis(np.indices((2 * radius + 1,) * ndim, dtype=float) - radius, 0, -1)


def _zero_sum(weights: Floats, envelope: Floats) -> Floats:
    """Return the weights minus the multiple of the envelope that makes them sum to 0."""
    return weights - envelope * (weights.sum() / envelope.sum())


def _unit_norm(weights: Floats) -> Floats:
    return (weights / np.linalg.norm(weights)).astype(np.float32)


def steerable_pyramid(shape: Shape, scales: int, orientations: int) -> Iterator[tuple[int, Array]]:
    """Yield each band's wavelength and transfer function. The bands' powers sum to 1 everywhere."""
    axes = frequencies(shape)
    wave_vectors = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).astype(np.float32)
    radius = np.linalg.norm(wave_vectors, axis=-1) + np.float32(1e-9)
    # The angular part of a band is the cosine to its direction, raised to this power.
    order = max(orientations - 1, 1) if len(shape) > 1 else 0
    lobes = np.stack(
        [(wave_vectors @ d / radius) ** order for _, d in directions(orientations, len(shape))]
    )
    if len(lobes) == 1:
        lobes, order = np.ones_like(lobes), 0
    lobes = (lobes / np.sqrt((lobes**2).sum(axis=0) + 1e-20) * 1j**order).astype(np.complex64)

    def low_pass(octave: int) -> Floats:
        return np.cos(np.pi / 2 * (np.log2(radius) + 2 + octave).clip(0, 1)).clip(0)

    yield 2, np.sqrt(1 - low_pass(0) ** 2)
    for octave in range(scales):
        ring = np.sqrt((low_pass(octave) ** 2 - low_pass(octave + 1) ** 2).clip(0))
        for lobe in lobes:
            yield 2 ** (octave + 1), ring * lobe
    yield 2**scales, low_pass(scales)
