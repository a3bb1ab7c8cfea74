"""What is found at each pixel, and the masks that are made of it."""

from collections.abc import Collection
from functools import partial
from numbers import Real
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy import ndimage

from napari_frame.arrays.picture import is_lazy
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Floats, Mask

#: A kind's number is its place here. Layers' records hold those numbers, so new kinds come last.
Kind: TypeAlias = Literal["unusual", "speck", "line", "constant", "missing", "marked", "shadow"]
KINDS: tuple[Kind, ...] = get_args(Kind)
#: These could be the specimen, and are filled only when they are named.
DOUBTFUL: tuple[Kind, ...] = ("unusual", "shadow")
#: The kinds that are filled when none is named.
DEFAULT_KINDS = tuple(kind for kind in KINDS if kind not in DOUBTFUL)
#: What is found at a pixel: a score, and the number of its kind.
FINDING = np.dtype([("score", np.float32), ("kind", np.uint8)])
#: Sound texture seldom passes this score.
THRESHOLD = 5.0
#: The score of what is certain.
CERTAIN = 100.0
#: Damage is seldom more than this share of an image, so more is worth a warning.
LARGE_SHARE = 0.05


def note(found: Array, kind: Kind, scores: Floats) -> None:
    """Take the scores of one kind into some findings."""
    where = scores > 0
    other = np.empty(int(where.sum()), FINDING)
    other["score"], other["kind"] = scores[where], KINDS.index(kind)
    found[where] = stronger(found[where], other)


def is_certain(found: Array) -> Mask:
    """Return the findings that pass the threshold and cannot be the specimen."""
    return scores_of(found, DEFAULT_KINDS) > THRESHOLD


def stronger(first: Array, second: Array) -> Array:
    """Return the higher finding at each pixel. Doubt never replaces what would be filled."""

    def ranks(found: Array) -> Floats:
        scores = found["score"].astype(float)
        return np.where(is_certain(found), scores, -1 / (1 + scores))

    return np.where(ranks(second) > ranks(first), second, first)


def scores_of(found: AnyArray, kinds: Collection[str] | None) -> AnyArray:
    """Return the scores of some findings, with 0 for those of other kinds."""
    if kinds is None:
        return found["score"].copy()
    return np.where(np.isin(found["kind"], numbers_of(kinds)), found["score"], np.float32(0))


def numbers_of(kinds: Collection[str]) -> list[int]:
    """Return the numbers of some kinds, or refuse what is not one."""
    kinds = [kinds] if isinstance(kinds, str) else kinds
    if unknown := [kind for kind in kinds if kind not in KINDS]:
        raise InputError(f"{unknown[0]!r} is no kind of defect. Choose from: {', '.join(KINDS)}.")
    return [KINDS.index(kind) for kind in kinds]


def check_limits(threshold: float, margin: int) -> None:
    """Refuse a threshold or a margin that makes no mask."""
    if not isinstance(margin, int | np.integer) or margin < 0:
        raise InputError("The margin is not a whole number from 0 up. Give one, in pixels.")
    if not (isinstance(threshold, Real) and np.isfinite(float(threshold))):
        raise InputError(f"The threshold {threshold!r} is not a number. Try {THRESHOLD:g}.")


def mask_of(scores: AnyArray, threshold: float, margin: int, axes: Collection[int]) -> AnyArray:
    """Return where the scores pass a threshold, grown by a margin along some axes."""
    check_limits(threshold, margin)
    depths = tuple(min(margin, n) * (axis in axes) for axis, n in enumerate(scores.shape))
    grow = partial(ndimage.maximum_filter, size=np.multiply(depths, 2) + 1)
    found = scores > threshold
    return found.map_overlap(grow, depths, "none", dtype=bool) if is_lazy(found) else grow(found)


def census(found: Array, threshold: float) -> dict[str, int]:
    """Return how many pixels of each kind pass a threshold."""
    counts = np.bincount(found["kind"][found["score"] > threshold], minlength=len(KINDS))
    return dict(zip(KINDS, counts.tolist(), strict=True))
