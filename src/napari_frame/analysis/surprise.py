"""Finding damage by prediction: a suspect pixel is hidden, and predicted from the pixels around it.

A pixel that is far from its prediction may be damaged, but it may also be a star. The optics have
blurred a star, whereas damage arises behind the optics. So a pixel counts as damaged only if it is
both badly predicted and sharp.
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
#: Real images have longer tails than the model, so its standard deviations are widened by this
#: factor.
_DEVIATION_FACTOR = 1.4
#: Suspects are tested in this many rounds.
_TEST_ROUNDS = 4
#: The first round hides the most pixels and so predicts worst. It clears a suspect only if the
#: suspect scores below this share of the threshold.
_FIRST_ROUND_THRESHOLD_SHARE = 0.6
#: The pixels of a run or of a rim are judged together, and need to score only this share of the
#: threshold on average. Fainter damage is as near to the truth as a fill would be.
_GROUP_THRESHOLD_SHARE = 0.35
#: Summed along a run, the scores must exceed that share of the threshold by this much. A pixel's
#: score counts up to twice the share, so that a few extreme pixels do not make a run.
_RUN_SCORE_SUM = 14.0
#: A line that covers this share of a row or a column is masked from edge to edge. Otherwise the
#: fill would continue the unmasked rest of the line.
_WHOLE_LINE_SHARE = 0.75
#: On a Gaussian spot that is 0.8 pixels wide or more, the product of a pixel's two neighbours is at
#: least this share of the pixel's square.
_BLURRED_PRODUCT_SHARE = 0.2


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
    # A segmented image has no noise and no blur, so its edges cannot be told from damage.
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
    """Return a channel scaled to a spread of about 1 with its gaps interpolated, and its quantum.

    The quantum is the smallest difference of values that is meaningful: the step between grey
    levels, or the height of the noise above a clipped background if that is greater.
    """
    values = np.where(finite, channel, 0).astype(float)
    values /= np.abs(values).max()
    sample = values[finite][:: 1 + values.size // 50_000]
    low, middle, high = np.percentile(sample, [10, 50, 90])
    scale = high - low or values[finite].std()
    plane = ((values - middle) / scale).clip(-1e6, 1e6).astype(np.float32)
    spacings = np.diff(np.unique(sample)) / scale
    quantum = float(np.median(spacings)) if spacings.size else 1.0
    plane = interpolate_gaps(plane[None], finite)[0]
    return plane, max(quantum, _clipped_noise(plane), 1e-6)


def _clipped_noise(plane: Floats) -> float:
    """Return how far noise rises above a background that is clipped at the minimum, or else 0."""
    heights = plane[reduce(np.maximum, suspects.neighbours(plane)) == plane.min()] - plane.min()
    return float(np.quantile(heights, 0.99)) if len(heights) > _LEAST_PIXELS else 0.0


class _Predictor:
    """Predicts hidden pixels of a plane with a Gaussian mixture of patches.

    The mixture is fitted to `sound`, a copy of the plane whose suspects have been replaced.
    `quantum` is the step between the plane's grey levels.
    """

    def __init__(self, plane: Floats, sound: Floats, quantum: float) -> None:
        self._plane, self._quantum = plane, quantum
        self._mixture = PatchMixture.fit(
            sound, np.ones(plane.shape, bool), np.random.default_rng(0)
        )

    def scores(self, hidden: Mask, tested: Mask) -> Floats:
        """Return each tested pixel's z-score against its prediction from the unhidden pixels."""
        means, deviations = self._mixture.predict(self._plane, hidden, tested)
        scores = (self._plane[tested] - means) / (
            _DEVIATION_FACTOR * np.hypot(deviations, self._quantum / 2)
        )
        return np.nan_to_num(scores, nan=0).clip(-CERTAIN, CERTAIN)

    def rim_scores(self, hidden: Mask, groups: Mask) -> Floats:
        """Return, at each pixel of the hidden `groups`, the score of its group's outer pixels."""
        abs_scores, rims = np.zeros_like(self._plane), groups & greatest(~hidden, 3)
        if not rims.any():
            return abs_scores
        # Rim pixels with flat surroundings are no evidence either way, as where a dead column
        # crosses a black background.
        rims &= greatest(self._plane, 3) > -greatest(-self._plane, 3)
        abs_scores[rims] = np.abs(self.scores(hidden, rims))
        return _group_scores(abs_scores, groups, rims)


def _note_constants(found: Array, plane: Floats, quantum: float) -> None:
    """Add to `found` the constant areas and the stuck lines whose rims are badly predicted."""
    areas = suspects.constant_areas(plane, quantum)
    stuck = suspects.stuck_lines(plane, quantum) & ~areas & (plane.ndim > 1)
    hidden = areas | stuck | is_certain(found)
    if (areas | stuck).any() and not hidden.all():
        predictor = _Predictor(plane, interpolate_gaps(plane[None], ~hidden)[0], quantum)
        for groups in (stuck, areas):
            scores = predictor.rim_scores(hidden, groups)
            note(
                found,
                "line" if groups is stuck else "constant",
                np.where(scores > THRESHOLD, CERTAIN, scores),
            )


def _note_sharp(found: Array, plane: Floats, quantum: float, progress: Progress) -> None:
    """Add specks, lines and blobs to `found`. The damage that it already holds stays hidden."""
    known_damage = is_certain(found)
    plane = interpolate_gaps(plane[None], ~known_damage)[0]
    specks = suspects.specks(plane, quantum)
    runs = [suspects.runs(plane, axis, quantum) for axis in range(2) if plane.ndim > 1]
    in_runs = reduce(np.logical_or, runs, np.zeros_like(known_damage))
    blobs = suspects.abrupt_blobs(np.where(in_runs, specks.ground, plane)) & ~known_damage
    if not (specks.joined | specks.peaked | in_runs | blobs).any():
        return
    # An object that a dead column cuts through has a sharp edge there, but is not damaged.
    uncut = ~greatest(known_damage | _across_plane(in_runs), 3)
    specks = specks._replace(sharp=specks.sharp & uncut, peaked=specks.peaked & uncut)
    predictor = _Predictor(plane, np.where(specks.joined | in_runs, specks.ground, plane), quantum)
    abs_scores, damaged, lines = _tested(predictor, specks, runs, known_damage, progress)
    hidden = damaged | lines
    note(found, "speck", predictor.rim_scores(hidden | known_damage | blobs, blobs))

    damaged &= ~lines & (specks.sharp | ~_blurred_spots(plane, hidden, specks.sharp))
    damaged &= ~_saturated_spots(plane, hidden)
    # A stretch of a curve that happens to follow a row is not a line defect.
    whole_lines = _across_plane(lines)
    doubted = (damaged | lines) & ~whole_lines
    if (on_curves := specks_on_curves(damaged)).any():
        on_curves = suspects.joined_to(on_curves, greatest(doubted, 5)) & doubted
    # Pixels below the threshold keep their scores, so that a lower threshold shows them.
    note(
        found,
        "speck",
        abs_scores * (damaged & ~on_curves | specks.peaked & (abs_scores <= THRESHOLD)),
    )
    lines = lines & ~on_curves | whole_lines
    note(
        found, "line", np.maximum(_group_scores(abs_scores, lines, lines), 1.01 * THRESHOLD * lines)
    )


def _tested(
    predictor: _Predictor,
    specks: suspects.Specks,
    runs: list[Mask],
    known_damage: Mask,
    progress: Progress,
) -> tuple[Floats, Mask, Mask]:
    """Return the suspects' absolute scores, and the masks of the confirmed specks and lines.

    All suspects are hidden at first. After each round, the suspects that were well predicted are
    revealed, and the suspects near a change are predicted again.
    """
    hidden, scores = reduce(np.logical_or, runs, specks.joined), np.zeros_like(specks.ground)
    tested = stale = (hidden | specks.peaked) & ~known_damage
    for number in range(_TEST_ROUNDS):
        progress.report("Looking for defects", 0.2 + 0.8 * number / _TEST_ROUNDS)
        scores[stale] = predictor.scores(hidden | known_damage, stale)
        abs_scores = np.abs(scores)
        surprising = abs_scores > THRESHOLD * (1 if number else _FIRST_ROUND_THRESHOLD_SHARE)
        damaged = suspects.joined_to(specks.sharp, surprising) | (specks.peaked & surprising)
        lines = np.zeros_like(hidden)
        for axis, suspected in enumerate(runs):
            lines |= suspected.any() and _surprising_runs(scores, suspected, axis)
        changed, hidden = hidden ^ (damaged | lines), damaged | lines
        # The pixels beside the damage are tested next, so the mask grows while they score high.
        rim = greatest(hidden, 3) & specks.raised & ~tested & ~known_damage & (number > 0)
        settled = specks.sharp & (abs_scores >= CERTAIN)
        tested, stale = tested | rim, (tested & greatest(changed, 5) & ~settled) | rim
    return abs_scores, damaged, lines


def _surprising_runs(scores: Floats, suspected: Mask, axis: int) -> Mask:
    """Return the stretches of suspected runs that are steadily above or below the prediction."""
    level = _GROUP_THRESHOLD_SHARE * THRESHOLD
    gains = ((sign * scores).clip(0, 2 * level) - level for sign in (1, -1))
    above, below = (suspects.in_runs(signed_gains, axis, _RUN_SCORE_SUM) for signed_gains in gains)
    return suspected & (above | below)


def _across_plane(lines: Mask) -> Mask:
    """Return the rows and columns that lines cover for the most part."""
    axes = range(lines.ndim) if lines.ndim > 1 else ()
    covered = (lines.mean(axis, keepdims=True) > _WHOLE_LINE_SHARE for axis in axes)
    return reduce(np.logical_or, covered, np.zeros_like(lines))


def _group_scores(abs_scores: Floats, groups: Mask, tested: Mask) -> Floats:
    """Return, at each pixel of a group, the joint score of the group's tested pixels.

    The joint score is their mean divided by `_GROUP_THRESHOLD_SHARE`. Each pixel's score is capped
    at the threshold, unless the group passes the threshold even with that cap.
    """
    labels, count = ndimage.label(groups)
    pixel_labels, abs_scores = labels[tested], abs_scores[tested]
    counts = np.bincount(pixel_labels, minlength=count + 1).clip(1) * _GROUP_THRESHOLD_SHARE
    capped, full = (
        np.bincount(pixel_labels, s, count + 1) / counts
        for s in (abs_scores.clip(max=THRESHOLD), abs_scores)
    )
    return np.where(capped > THRESHOLD, full, capped).clip(max=CERTAIN)[labels]


def _blurred_spots(plane: Floats, hidden: Mask, sharp: Mask) -> Mask:
    """Return the area around hidden spots that are smooth, such as a star that a speck touches."""
    excess = plane - interpolate_gaps(plane[None], ~greatest(hidden, 3))[0]
    blurred = hidden.copy()
    for axis in range(plane.ndim):
        before, _, after = suspects.shifted(excess, axis, 1)
        shares = before * after / (excess**2 + 1e-20)
        blurred &= (before * excess > 0) & (shares > _BLURRED_PRODUCT_SHARE) & (shares < 2)
    # The crossing of two cosmic-ray tracks can be as smooth, but has many sharp pixels around it.
    cores = (box_sums(blurred, 3) >= 2**plane.ndim) & (box_sums(sharp & hidden, 7) <= 2)
    return greatest(cores, 7)


def _saturated_spots(plane: Floats, hidden: Mask) -> Mask:
    """Return the area around hidden spots with a flat top and flanks, as saturated stars have."""
    flat = hidden & (box_sums(hidden, 5) > 2 * 2**plane.ndim)
    for axis in range(plane.ndim):
        flat &= plane == suspects.shifted(plane, axis, 1)[0]
    return greatest(flat, 7)
