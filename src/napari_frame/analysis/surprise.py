"""Finding damage by prediction: it is what the rest of a plane, with it hidden, does not predict.

A star is not predicted either. But optics have blurred it, and damage arises behind the optics. So
only what is also sharp counts.
"""

from functools import reduce

import numpy as np
from scipy import ndimage

from napari_frame.analysis import suspects
from napari_frame.arrays.resample import box_sums, greatest, interpolate_gaps
from napari_frame.arrays.values import is_segmented
from napari_frame.hints import Array, Floats, Mask
from napari_frame.methods.multiscale.mixture import PatchMixture
from napari_frame.progress import Progress
from .curves import specks_on_curves
from .findings import CERTAIN, FINDING, THRESHOLD, is_certain, note, stronger
from .shadows import shadow_scores

#: Fewer pixels than this are too few to learn from.
_LEAST_PIXELS = 100
#: Real images have longer tails than the model, so its deviations count as this much wider.
_CAUTION = 1.4
#: Suspects are tested in this many rounds.
_ROUNDS = 4
#: The first round sees least, and clears only what scores below this share of the threshold.
_FIRST_SHARE = 0.6
#: A run or a rim needs only this share of the threshold at each pixel. A fill would be no nearer
#: to the truth than damage that is fainter.
_GROUP_SHARE = 0.35
#: A run must exceed that by this much in sum, to which no pixel adds more than the same again.
_RUN_EVIDENCE = 14.0
#: A line that covers this share of a row is taken to go on. A fill would continue what was left.
_WHOLE_LINE = 0.75
#: On a Gaussian spot that is 0.8 pixels wide or more, the product of a pixel's two neighbours is at
#: least this share of its square.
_BLURRED = 0.2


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
    if values.size < _LEAST_PIXELS or values.min() == values.max():
        return found
    # A segmented image has no noise and no blur, so nothing in it can be told from damage.
    if is_segmented(np.stack([values[:-1], values[1:]])[:, :: 1 + values.size // 50_000]):
        return found
    plane, quantum = _standardised(channel, finite)
    progress.report("Looking for defects", 0.0)
    _note_constants(found, plane, quantum)
    _note_sharp(found, plane, quantum, progress)
    if with_shadows:
        repaired = interpolate_gaps(plane[None], ~is_certain(found))[0]
        note(found, "shadow", shadow_scores(repaired))
    return found


def _standardised(channel: Array, finite: Mask) -> tuple[Floats, float]:
    """Return a channel at about unit size with its gaps interpolated, and its least real step."""
    values = np.where(finite, channel, 0).astype(float)
    values /= np.abs(values).max()
    some = values[finite][:: 1 + values.size // 50_000]
    low, middle, high = np.percentile(some, [10, 50, 90])
    scale = high - low or values[finite].std()
    plane = ((values - middle) / scale).clip(-1e6, 1e6).astype(np.float32)
    spacings = np.diff(np.unique(some)) / scale
    quantum = float(np.median(spacings)) if spacings.size else 1.0
    plane = interpolate_gaps(plane[None], finite)[0]
    return plane, max(quantum, _clipped_noise(plane), 1e-6)


def _clipped_noise(plane: Floats) -> float:
    """Return how far noise reaches out of ground that is clipped to the least value, or else 0."""
    heights = plane[reduce(np.maximum, suspects.neighbours(plane)) == plane.min()] - plane.min()
    return float(np.quantile(heights, 0.99)) if len(heights) > _LEAST_PIXELS else 0.0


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

    def rim_scores(self, hidden: Mask, groups: Mask) -> Floats:
        """Return at each pixel of some hidden groups the score that its rim earns."""
        sizes, rims = np.zeros_like(self._plane), groups & greatest(~hidden, 3)
        if not rims.any():
            return sizes
        # Where a dead column crosses black ground, it says nothing either way.
        rims &= greatest(self._plane, 3) > -greatest(-self._plane, 3)
        sizes[rims] = np.abs(self.scores(hidden, rims))
        return _group_scores(sizes, groups, rims)


def _note_constants(found: Array, plane: Floats, quantum: float) -> None:
    """Note the constant areas and the stuck lines whose rims are not predicted."""
    areas = suspects.constant_areas(plane, quantum)
    stuck = suspects.stuck_lines(plane, quantum) & ~areas & (plane.ndim > 1)
    unseen = areas | stuck | is_certain(found)
    if (areas | stuck).any() and not unseen.all():
        predictor = _Predictor(plane, interpolate_gaps(plane[None], ~unseen)[0], quantum)
        for groups in (stuck, areas):
            scores = predictor.rim_scores(unseen, groups)
            note(
                found,
                "line" if groups is stuck else "constant",
                np.where(scores > THRESHOLD, CERTAIN, scores),
            )


def _note_sharp(found: Array, plane: Floats, quantum: float, progress: Progress) -> None:
    """Note the specks, the lines and the blobs, given what is known to be damaged."""
    unseen = is_certain(found)
    plane = interpolate_gaps(plane[None], ~unseen)[0]
    specks = suspects.specks(plane, quantum)
    runs = [suspects.runs(plane, axis, quantum) for axis in range(2) if plane.ndim > 1]
    in_runs = reduce(np.logical_or, runs, np.zeros_like(unseen))
    blobs = suspects.abrupt_blobs(np.where(in_runs, specks.ground, plane)) & ~unseen
    if not (specks.joined | specks.peaked | in_runs | blobs).any():
        return
    # What a dead column cuts through has a sharp edge there, and is none the worse for it.
    uncut = ~greatest(unseen | _across_plane(in_runs), 3)
    specks = specks._replace(sharp=specks.sharp & uncut, peaked=specks.peaked & uncut)
    predictor = _Predictor(plane, np.where(specks.joined | in_runs, specks.ground, plane), quantum)
    sizes, damaged, lines = _tested(predictor, specks, runs, unseen, progress)
    hidden = damaged | lines
    note(found, "speck", predictor.rim_scores(hidden | unseen | blobs, blobs))

    damaged &= ~lines & (specks.sharp | ~_blurred_spots(plane, hidden, specks.sharp))
    damaged &= ~_saturated_spots(plane, hidden)
    # Where a curve runs along a row for a while, that is no line.
    whole = _across_plane(lines)
    doubted = (damaged | lines) & ~whole
    if (on_curves := specks_on_curves(damaged)).any():
        on_curves = suspects.joined_to(on_curves, greatest(doubted, 5)) & doubted
    # Pixels below the threshold keep their scores, so that a lower one shows them.
    note(found, "speck", sizes * (damaged & ~on_curves | specks.peaked & (sizes <= THRESHOLD)))
    lines = lines & ~on_curves | whole
    note(found, "line", np.maximum(_group_scores(sizes, lines, lines), 1.01 * THRESHOLD * lines))


def _tested(
    predictor: _Predictor,
    specks: suspects.Specks,
    runs: list[Mask],
    unseen: Mask,
    progress: Progress,
) -> tuple[Floats, Mask, Mask]:
    """Return the size of each suspect's score, and the specks and lines that stay unpredicted.

    All suspects are hidden at first. Each round, those that were predicted are in sight again.
    """
    hidden, scores = reduce(np.logical_or, runs, specks.joined), np.zeros_like(specks.ground)
    tested = stale = (hidden | specks.peaked) & ~unseen
    for number in range(_ROUNDS):
        progress.report("Looking for defects", 0.2 + 0.8 * number / _ROUNDS)
        scores[stale] = predictor.scores(hidden | unseen, stale)
        sizes = np.abs(scores)
        surprising = sizes > THRESHOLD * (1 if number else _FIRST_SHARE)
        damaged = suspects.joined_to(specks.sharp, surprising) | (specks.peaked & surprising)
        lines = np.zeros_like(hidden)
        for axis, suspected in enumerate(runs):
            lines |= suspected.any() and _surprising_runs(scores, suspected, axis)
        changed, hidden = hidden ^ (damaged | lines), damaged | lines
        # A mask grows as far as its rim is itself unlikely.
        rim = greatest(hidden, 3) & specks.raised & ~tested & ~unseen & (number > 0)
        settled = specks.sharp & (sizes >= CERTAIN)
        tested, stale = tested | rim, (tested & greatest(changed, 5) & ~settled) | rim
    return sizes, damaged, lines


def _surprising_runs(scores: Floats, suspected: Mask, axis: int) -> Mask:
    """Return the stretches of the suspected runs along an axis that are off to one side."""
    level = _GROUP_SHARE * THRESHOLD
    gains = ((sign * scores).clip(0, 2 * level) - level for sign in (1, -1))
    above, below = (suspects.in_runs(each, axis, _RUN_EVIDENCE) for each in gains)
    return suspected & (above | below)


def _across_plane(lines: Mask) -> Mask:
    """Return the rows and columns that lines cover for the most part."""
    axes = range(lines.ndim) if lines.ndim > 1 else ()
    covered = (lines.mean(axis, keepdims=True) > _WHOLE_LINE for axis in axes)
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


def _blurred_spots(plane: Floats, hidden: Mask, sharp: Mask) -> Mask:
    """Return the surroundings of what is hidden and as smooth as a star that a speck touches."""
    excess = plane - interpolate_gaps(plane[None], ~greatest(hidden, 3))[0]
    blurred = hidden.copy()
    for axis in range(plane.ndim):
        before, _, after = suspects.shifted(excess, axis, 1)
        shares = before * after / (excess**2 + 1e-20)
        blurred &= (before * excess > 0) & (shares > _BLURRED) & (shares < 2)
    # Tracks that cross can be as smooth in their middle, but have many sharp pixels around it.
    cores = (box_sums(blurred, 3) >= 2**plane.ndim) & (box_sums(sharp & hidden, 7) <= 2)
    return greatest(cores, 7)


def _saturated_spots(plane: Floats, hidden: Mask) -> Mask:
    """Return the surroundings of what is hidden, and has a flat top and flanks as a star has."""
    flat = hidden & (box_sums(hidden, 5) > 2 * 2**plane.ndim)
    for axis in range(plane.ndim):
        flat &= plane == suspects.shifted(plane, axis, 1)[0]
    return greatest(flat, 7)
