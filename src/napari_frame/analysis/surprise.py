"""Finding damage by prediction: it is what the rest of a plane, with it hidden, does not predict.

A star is not predicted either. But optics have blurred it, and damage arises behind the optics. So
only what is also sharp counts.
"""

from functools import reduce

import numpy as np
from scipy import ndimage

from napari_frame.arrays.resample import box_sums, greatest, interpolate_gaps
from napari_frame.hints import Array, Floats, Ints, Mask
from napari_frame.methods.multiscale.mixture import PatchMixture
from napari_frame.progress import Progress
from . import suspects
from .findings import CERTAIN, FINDING, THRESHOLD, is_certain, note, stronger
from .shadows import shadow_scores

#: Real images have longer tails than the model, so its deviations count as this much wider.
_CAUTION = 1.4
#: Suspects are tested this many times. Each round, those that were predicted are in sight again.
_ROUNDS = 4
#: The first round sees least, and clears only what scores below this share of the threshold.
_FIRST_SHARE = 0.6
#: A run or a rim needs only this share of the threshold at each pixel. A fill would be no nearer
#: to the truth than damage that is fainter.
_GROUP_SHARE = 0.35
#: A run must exceed that by this much in sum, to which no pixel adds more than the same again.
_RUN_EVIDENCE = 14.0
#: On a Gaussian spot that is 0.8 pixels wide or more, the product of a pixel's two neighbours is at
#: least this share of its square.
_BLURRED = 0.2
#: A speck lies on a curve if others lie at these distances on both sides of it, in one direction.
_CURVE_DISTANCES, _CURVE_DIRECTIONS = np.arange(6, 25, 2), 48


def findings(planes: Array, with_shadows: bool, progress: Progress) -> Array:
    """Return the `FINDING` at each pixel of (channels, *spatial) planes.

    A sensor has two axes, so each channel of each slice is searched alone.
    """
    found = np.empty(planes.shape, FINDING)
    for index, part in progress.over(list(np.ndindex(planes.shape[: max(planes.ndim - 2, 1)]))):
        found[index] = _channel_findings(planes[index], with_shadows, part)
    return reduce(stronger, found)


def _channel_findings(channel: Array, with_shadows: bool, progress: Progress) -> Array:
    found, finite = np.zeros(channel.shape, FINDING), np.isfinite(channel)
    note(found, "missing", CERTAIN * ~finite)
    values = channel[finite].astype(float)
    if not values.size or values.min() == values.max():
        return found
    plane, quantum = _standardised(channel, finite)
    progress.report("Looking for defects", 0.0)
    _note_sharp(found, plane, quantum, progress)
    if with_shadows:
        repaired = interpolate_gaps(plane[None], ~is_certain(found))[0]
        note(found, "shadow", shadow_scores(repaired))
    return found


def _standardised(channel: Array, finite: Mask) -> tuple[Floats, float]:
    """Return a channel at about unit size with its gaps interpolated, and its values' spacing."""
    values = np.where(finite, channel, 0).astype(float)
    values /= np.abs(values).max()
    some = values[finite][:: 1 + values.size // 50_000]
    low, middle, high = np.percentile(some, [10, 50, 90])
    scale = high - low or values[finite].std()
    plane = ((values - middle) / scale).clip(-1e6, 1e6).astype(np.float32)
    spacings = np.diff(np.unique(some)) / scale
    quantum = float(np.median(spacings)) if spacings.size else 1.0
    return interpolate_gaps(plane[None], finite)[0], max(quantum, 1e-6)


class _Predictor:
    """The Gaussian textons of a `sound` version of a plane, whose values are a `quantum` apart."""

    def __init__(self, plane: Floats, sound: Floats, quantum: float) -> None:
        self._plane, self._quantum = plane, quantum
        self._mixture = PatchMixture.fit(
            sound, np.ones(plane.shape, bool), np.random.default_rng(0)
        )

    def scores(self, hidden: Mask, tested: Mask) -> Floats:
        """Return how many deviations each tested pixel is above what those in sight predict."""
        means, deviations = self._mixture.predict(self._plane, hidden, tested)
        scores = (self._plane[tested] - means) / (
            _CAUTION * np.hypot(deviations, self._quantum / 2)
        )
        return np.nan_to_num(scores, nan=0).clip(-CERTAIN, CERTAIN)


def _note_sharp(found: Array, plane: Floats, quantum: float, progress: Progress) -> None:
    """Note the specks and the lines, and then the wider things, which are tested at their rims."""
    areas = suspects.constant_areas(plane, quantum)
    stuck = (
        suspects.stuck_lines(plane, quantum) & ~areas if plane.ndim > 1 else np.zeros_like(areas)
    )
    unseen = areas | stuck | (found["score"] > 0)
    bridged = interpolate_gaps(plane[None], ~unseen)[0] if not unseen.all() else plane
    specks = suspects.specks(bridged, quantum)
    runs = [suspects.runs(bridged, axis, quantum) for axis in range(2) if plane.ndim > 1]
    in_runs = reduce(np.logical_or, runs, np.zeros_like(areas))
    hidden = specks.joined | in_runs
    sound = np.where(hidden, specks.ground, bridged)
    blobs = suspects.abrupt_blobs(np.where(in_runs, sound, bridged)) & ~unseen
    if not (hidden | areas | stuck | specks.peaked | blobs).any():
        return
    predictor = _Predictor(plane, sound, quantum)

    scores = np.zeros_like(plane)
    tested = stale = (hidden | specks.peaked) & ~unseen
    for number in range(_ROUNDS):
        progress.report("Looking for defects", 0.2 + 0.6 * number / _ROUNDS)
        scores[stale] = predictor.scores(hidden | unseen, stale)
        surprising = np.abs(scores) > THRESHOLD * (1 if number else _FIRST_SHARE)
        damaged = suspects.joined_to(specks.sharp, surprising) | (specks.peaked & surprising)
        lines = np.zeros_like(hidden)
        for axis, suspected in enumerate(runs):
            lines |= suspected.any() and _surprising_runs(scores, suspected, axis)
        changed, hidden = hidden ^ (damaged | lines), damaged | lines
        # A mask grows as far as its rim is itself unlikely.
        rim = greatest(hidden, 3) & specks.raised & ~tested & ~unseen & (number > 0)
        settled = specks.sharp & (np.abs(scores) >= CERTAIN)
        tested, stale = tested | rim, (tested & greatest(changed, 5) & ~settled) | rim

    damaged &= ~lines & (specks.sharp | ~_blurred_spots(bridged, hidden))
    sizes, on_curves = np.abs(scores), _on_curves(damaged)
    # Where a curve runs along a row for a while, that is no line.
    short = lines & ~_across_plane(lines)
    on_curves = suspects.joined_to(on_curves, greatest(damaged | short, 5)) & (damaged | short)
    lines &= ~on_curves
    note(found, "speck", sizes * (damaged & ~on_curves | specks.peaked & ~surprising))
    note(found, "line", np.maximum(_group_scores(sizes, lines, lines), 1.01 * THRESHOLD * lines))
    unseen |= blobs
    for kind, group in (("line", stuck), ("constant", areas), ("speck", blobs)):
        rim = group & greatest(~unseen, 3)
        sizes[rim] = np.abs(predictor.scores(hidden | unseen, rim))
        note(found, kind, _group_scores(sizes, group, rim))


def _surprising_runs(scores: Floats, suspected: Mask, axis: int) -> Mask:
    """Return the stretches of the suspected runs along an axis that are off to one side."""
    level = _GROUP_SHARE * THRESHOLD
    gains = ((sign * scores).clip(0, 2 * level) - level for sign in (1, -1))
    above, below = (suspects.in_runs(each, axis, _RUN_EVIDENCE) for each in gains)
    return suspected & (above | below)


def _across_plane(lines: Mask) -> Mask:
    """Return the rows and columns that lines cover for the most part."""
    covered = (lines.mean(axis, keepdims=True) > 0.5 for axis in range(lines.ndim))
    return reduce(np.logical_or, covered, np.zeros_like(lines))


def _group_scores(sizes: Floats, groups: Mask, tested: Mask) -> Floats:
    """Return at each pixel of a group the score that its tested pixels earn together.

    Each counts only up to the threshold, unless that is passed by the whole group.
    """
    labels, count = ndimage.label(groups)
    owners, sizes = labels[tested], sizes[tested]
    counts = np.bincount(owners, minlength=count + 1).clip(1) * _GROUP_SHARE
    capped, full = (
        np.bincount(owners, s, count + 1) / counts for s in (sizes.clip(max=THRESHOLD), sizes)
    )
    return np.where(capped > THRESHOLD, full, capped).clip(max=CERTAIN)[labels]


def _blurred_spots(plane: Floats, hidden: Mask) -> Mask:
    """Return the surroundings of what is hidden and as smooth as a star that a speck touches."""
    excess = plane - interpolate_gaps(plane[None], ~greatest(hidden, 3))[0]
    blurred = hidden.copy()
    for axis in range(plane.ndim):
        before, _, after = suspects.shifted(excess, axis, 1)
        shares = before * after / (excess**2 + 1e-20)
        blurred &= (before * excess > 0) & (shares > _BLURRED) & (shares < 2)
    return greatest(box_sums(blurred, 3) >= 2**plane.ndim, 7)


def _on_curves(specks: Mask) -> Mask:
    """Return the specks that line up with others far more than by chance, as a powder ring's do."""
    if specks.ndim < 2 or not specks.any():
        return np.zeros_like(specks)
    reach, near = int(_CURVE_DISTANCES[-1]), greatest(specks, 3)
    padded = np.pad(near, reach).astype(np.uint8)
    angles = np.arange(2 * _CURVE_DIRECTIONS)[:, None] * np.pi / _CURVE_DIRECTIONS
    rows, columns = (np.rint(f(angles) * _CURVE_DISTANCES).astype(int) for f in (np.sin, np.cos))
    labels, count = ndimage.label(near)
    points: Ints = np.flatnonzero(np.pad(specks, reach))[:: 1 + int(specks.sum()) // 2000]
    hits = np.zeros((len(points), 2 * _CURVE_DIRECTIONS), np.float32)
    for offsets in (rows * padded.shape[1] + columns).T:
        hits += padded.ravel()[points[:, None] + offsets] / np.float32(len(_CURVE_DISTANCES))
    # A curve may bend by a direction or two between its sides.
    first, second = np.split(ndimage.maximum_filter1d(hits, 3, mode="wrap"), 2, axis=1)
    chance = np.median(hits, axis=1).mean()
    lined_up = np.minimum(first, second).max(axis=1) > 0.45 + 1.5 * np.sqrt(chance)
    owners = np.pad(labels, reach).ravel()[points]
    shares = np.bincount(owners, lined_up, count + 1) / np.bincount(owners, None, count + 1).clip(1)
    return specks & (shares > 0.3)[labels]
