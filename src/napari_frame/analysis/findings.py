"""Findings, which are a score and a kind of defect at each pixel, and masks made from them."""

from collections.abc import Collection
from functools import partial
from numbers import Real
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy import ndimage

from napari_frame.arrays.picture import is_lazy
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Floats, Mask

#: A kind's number is its index in this list. Layers' records hold these numbers, so a new kind
#: must be added at the end.
Kind: TypeAlias = Literal["unusual", "speck", "line", "constant", "missing", "marked", "shadow"]
KINDS: tuple[Kind, ...] = get_args(Kind)
#: The kinds that are filled when the user names none. The other two could be part of the specimen.
DEFAULT_KINDS = tuple(kind for kind in KINDS if kind not in ("unusual", "shadow"))
#: What is found at a pixel: a score, and the number of its kind.
FINDING = np.dtype([("score", np.float32), ("kind", np.uint8)])
#: Sound texture seldom passes this score.
THRESHOLD = 5.0
#: The score of a pixel that is certainly damaged.
CERTAIN = 100.0
#: Damage is seldom more than this share of an image, so a larger share gets a warning.
LARGE_SHARE = 0.05


def add_findings(found: Array, kind: Kind, scores: Floats) -> None:
    """Merge the scores of one kind into `found`, in place, keeping the `stronger` finding."""
    where = scores > 0
    new_findings = np.empty(int(where.sum()), FINDING)
    new_findings["score"], new_findings["kind"] = scores[where], KINDS.index(kind)
    found[where] = stronger(found[where], new_findings)


def is_damage(found: Array) -> Mask:
    """Return the mask of the findings that pass the threshold and are of the `DEFAULT_KINDS`."""
    return scores_of(found, DEFAULT_KINDS) > THRESHOLD


def stronger(first: Array, second: Array) -> Array:
    """Return the finding with the higher score at each pixel.

    A finding that `is_damage` always wins over one that is not, whatever their scores.
    """

    def ranks(found: Array) -> Floats:
        scores = found["score"].astype(float)
        # Other findings keep their order, but rank below 0.
        return np.where(is_damage(found), scores, -1 / (1 + scores))

    return np.where(ranks(second) > ranks(first), second, first)


def scores_of(found: AnyArray, kinds: Collection[str] | None) -> AnyArray:
    """Return the scores of some findings, with 0 for those of other kinds."""
    if kinds is None:
        return found["score"].copy()
    return np.where(np.isin(found["kind"], numbers_of(kinds)), found["score"], np.float32(0))


def numbers_of(kinds: Collection[str]) -> list[int]:
    """Return the index of each kind in `KINDS`. Raise `InputError` for an unknown kind."""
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
    depths = tuple(min(margin, n) if axis in axes else 0 for axis, n in enumerate(scores.shape))
    grow = partial(ndimage.maximum_filter, size=np.multiply(depths, 2) + 1)
    mask = scores > threshold
    return mask.map_overlap(grow, depths, "none", dtype=bool) if is_lazy(mask) else grow(mask)


def census(found: Array, threshold: float) -> dict[str, int]:
    """Return how many pixels of each kind pass a threshold."""
    counts = np.bincount(found["kind"][found["score"] > threshold], minlength=len(KINDS))
    return dict(zip(KINDS, counts.tolist(), strict=True))
