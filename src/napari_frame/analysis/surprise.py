"""Finding damage by prediction: a suspect pixel is hidden, and predicted from the pixels around it.

A pixel that is far from its prediction may be damaged, but it may also be a star. The optics have
blurred a star, whereas damage arises behind the optics. So a pixel counts as damaged only if it is
both badly predicted and sharp.
"""

from functools import reduce

import numpy as np
from scipy import ndimage

from napari_frame.analysis import suspects
from napari_frame.arrays.resample import box_sums, greatest
from napari_frame.arrays.values import is_segmented
from napari_frame.hints import Array, Floats, Mask
from napari_frame.methods.multiscale.patch_mixture import PatchMixture
from napari_frame.progress import Progress
from .curves import specks_on_curves
from .findings import CERTAIN, FINDING, THRESHOLD, add_findings, is_damage, stronger
from .morphology import interpolated, is_flat, joined_to, neighbours, shifted
from .shadows import shadow_scores

#: Fewer pixels than this are too few to learn from.
_LEAST_PIXELS = 100
#: A channel's grey levels and their spread are estimated from at most this many pixels.
_MOST_SAMPLED_PIXELS = 50_000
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
#: Around the core of a star, no speck is reported in a window with this side.
_STAR_WINDOW_PIXELS = 7


def find_damage(planes: Array, with_shadows: bool, progress: Progress) -> Array:
    """Return the `FINDING` at each pixel of (channels, *spatial) planes.

    A sensor has two axes, so each channel of each slice is searched alone.
    """
    found = np.empty(planes.shape, FINDING)
    channels_and_slices = planes.shape[: max(planes.ndim - 2, 1)]
    for index, part in progress.over(list(np.ndindex(channels_and_slices))):
        found[index] = _channel_findings(planes[index], with_shadows, part)
    return reduce(stronger, found)


def _channel_findings(channel: Array, with_shadows: bool, progress: Progress) -> Array:
    found, finite = np.zeros(channel.shape, FINDING), np.isfinite(channel)
    add_findings(found, "missing", np.where(finite, 0, CERTAIN))
    values = channel[finite].astype(float)
    if values.size < _LEAST_PIXELS or values.min() == values.max():
        return found
    # A segmented image has no noise and no blur, so its edges cannot be told from damage.
    neighbour_pairs = np.stack([values[:-1], values[1:]])
    if is_segmented(neighbour_pairs[:, :: 1 + values.size // _MOST_SAMPLED_PIXELS]):
        return found
    plane, quantum = _standardised(channel, finite)
    progress.report("Looking for defects", 0.0)
    _add_constant_damage(found, plane, quantum)
    _add_sharp_damage(found, plane, quantum, progress)
    if with_shadows:
        add_findings(found, "shadow", shadow_scores(interpolated(plane, is_damage(found))))
    return found


def _standardised(channel: Array, finite: Mask) -> tuple[Floats, float]:
    """Return a channel scaled to a spread of about 1 with its gaps interpolated, and its quantum.

    The quantum is the smallest difference of values that is meaningful: the step between grey
    levels, or the height of the noise above a clipped background if that is greater.
    """
    values = np.where(finite, channel, 0).astype(float)
    values /= np.abs(values).max()
    sample = values[finite][:: 1 + values.size // _MOST_SAMPLED_PIXELS]
    low, middle, high = np.percentile(sample, [10, 50, 90])
    scale = high - low or values[finite].std()
    plane = ((values - middle) / scale).clip(-1e6, 1e6).astype(np.float32)
    spacings = np.diff(np.unique(sample)) / scale
    quantum = float(np.median(spacings)) if spacings.size else 1.0
    plane = interpolated(plane, ~finite)
    return plane, max(quantum, _clipped_noise(plane), 1e-6)


def _clipped_noise(plane: Floats) -> float:
    """Return how far noise rises above a background that is clipped at the minimum, or else 0."""
    amid_background = reduce(np.maximum, neighbours(plane)) == plane.min()
    heights = plane[amid_background] - plane.min()
    return float(np.quantile(heights, 0.99)) if len(heights) > _LEAST_PIXELS else 0.0


class _Predictor:
    """Predicts hidden pixels of a plane with a Gaussian mixture of patches.

    The mixture is fitted to `sound`, a copy of the plane whose suspects have been replaced.
    `quantum` is the step between the plane's grey levels.
    """

    def __init__(self, plane: Floats, sound: Floats, quantum: float) -> None:
        self._plane, self._quantum = plane, quantum
        everywhere = np.ones(plane.shape, bool)
        self._mixture = PatchMixture.fit(sound, everywhere, np.random.default_rng(0))

    def scores(self, hidden: Mask, tested: Mask) -> Floats:
        """Return each tested pixel's z-score against its prediction from the unhidden pixels."""
        means, deviations = self._mixture.predict(self._plane, hidden, tested)
        deviations = _DEVIATION_FACTOR * np.hypot(deviations, self._quantum / 2)
        scores = (self._plane[tested] - means) / deviations
        return np.nan_to_num(scores, nan=0).clip(-CERTAIN, CERTAIN)

    def rim_scores(self, hidden: Mask, groups: Mask) -> Floats:
        """Return, at each pixel of the hidden `groups`, the score of its group's outer pixels."""
        abs_scores, rims = np.zeros_like(self._plane), groups & greatest(~hidden, 3)
        if not rims.any():
            return abs_scores
        # Rim pixels with flat surroundings are no evidence either way, as where a dead column
        # crosses a black background.
        rims &= ~is_flat(self._plane, 3)
        abs_scores[rims] = np.abs(self.scores(hidden, rims))
        return _group_scores(abs_scores, groups, rims)


def _add_constant_damage(found: Array, plane: Floats, quantum: float) -> None:
    """Add to `found` the constant areas and the stuck lines whose rims are badly predicted."""
    areas = suspects.constant_areas(plane, quantum)
    stuck = suspects.stuck_lines(plane, quantum) & ~areas
    hidden = areas | stuck | is_damage(found)
    if (areas | stuck).any() and not hidden.all():
        predictor = _Predictor(plane, interpolated(plane, hidden), quantum)
        for groups in (stuck, areas):
            scores = predictor.rim_scores(hidden, groups)
            scores[scores > THRESHOLD] = CERTAIN
            add_findings(found, "line" if groups is stuck else "constant", scores)


def _add_sharp_damage(found: Array, plane: Floats, quantum: float, progress: Progress) -> None:
    """Add specks, lines and blobs to `found`. The damage that it already holds stays hidden."""
    known_damage = is_damage(found)
    plane = interpolated(plane, known_damage)
    specks = suspects.specks(plane, quantum)
    runs = [suspects.runs(plane, axis, quantum) for axis in (0, 1)] if plane.ndim > 1 else []
    in_runs = reduce(np.logical_or, runs, np.zeros_like(known_damage))
    blobs = suspects.abrupt_blobs(np.where(in_runs, specks.background, plane)) & ~known_damage
    if not (specks.outliers | specks.peaked | in_runs | blobs).any():
        return
    # An object that a dead column cuts through has a sharp edge there, but is not damaged.
    uncut = ~greatest(known_damage | _whole_lines(in_runs), 3)
    specks = specks._replace(sharp=specks.sharp & uncut, peaked=specks.peaked & uncut)
    sound = np.where(specks.outliers | in_runs, specks.background, plane)
    predictor = _Predictor(plane, sound, quantum)
    abs_scores, spots, lines = _test_suspects(predictor, specks, runs, known_damage, progress)
    hidden = spots | lines
    add_findings(found, "speck", predictor.rim_scores(hidden | known_damage | blobs, blobs))

    # Stars and the spots of powder rings are badly predicted too, but belong to the specimen.
    spots &= ~lines & (specks.sharp | ~_near_blurred_stars(plane, hidden, specks.sharp))
    spots &= ~_near_saturated_stars(plane, hidden)
    whole_lines = _whole_lines(lines)
    if (on_curves := specks_on_curves(spots)).any():
        # A stretch of a curve that happens to follow a row is not a line defect.
        candidates = (spots | lines) & ~whole_lines
        on_curves = joined_to(on_curves, greatest(candidates, 5)) & candidates
    spots, lines = spots & ~on_curves, (lines & ~on_curves) | whole_lines

    # Pixels below the threshold keep their scores, so that a lower threshold shows them.
    faint = specks.peaked & (abs_scores <= THRESHOLD)
    add_findings(found, "speck", np.where(spots | faint, abs_scores, 0))
    # A confirmed line is masked whatever its mean score, so it scores just over the threshold.
    line_scores = _group_scores(abs_scores, lines, lines).clip(1.01 * THRESHOLD)
    add_findings(found, "line", np.where(lines, line_scores, 0))


def _test_suspects(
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
    hidden, scores = reduce(np.logical_or, runs, specks.outliers), np.zeros_like(specks.background)
    tested = to_predict = (hidden | specks.peaked) & ~known_damage
    for number in range(_TEST_ROUNDS):
        progress.report("Looking for defects", 0.2 + 0.8 * number / _TEST_ROUNDS)
        scores[to_predict] = predictor.scores(hidden | known_damage, to_predict)
        abs_scores = np.abs(scores)
        surprising = abs_scores > THRESHOLD * (_FIRST_ROUND_THRESHOLD_SHARE if number == 0 else 1)
        spots = joined_to(specks.sharp, surprising) | (specks.peaked & surprising)
        lines = np.zeros_like(hidden)
        for axis, suspected in enumerate(runs):
            if suspected.any():
                lines |= suspected & _surprising_runs(scores, axis)
        changed, hidden = hidden ^ (spots | lines), spots | lines
        beyond_doubt = specks.sharp & (abs_scores >= CERTAIN)
        to_predict = tested & greatest(changed, 5) & ~beyond_doubt
        if number > 0:
            # The pixels beside the damage are tested next, so the mask grows while they score high.
            rim = greatest(hidden, 3) & specks.raised & ~tested & ~known_damage
            tested, to_predict = tested | rim, to_predict | rim
    return abs_scores, spots, lines


def _surprising_runs(scores: Floats, axis: int) -> Mask:
    """Return the stretches along an axis that are steadily above or below the prediction."""
    level = _GROUP_THRESHOLD_SHARE * THRESHOLD
    above = suspects.in_runs(scores.clip(0, 2 * level) - level, axis, _RUN_SCORE_SUM)
    below = suspects.in_runs((-scores).clip(0, 2 * level) - level, axis, _RUN_SCORE_SUM)
    return above | below


def _whole_lines(lines: Mask) -> Mask:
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
    full = np.bincount(pixel_labels, abs_scores, count + 1) / counts
    capped = np.bincount(pixel_labels, abs_scores.clip(max=THRESHOLD), count + 1) / counts
    return np.where(capped > THRESHOLD, full, capped).clip(max=CERTAIN)[labels]


def _near_blurred_stars(plane: Floats, hidden: Mask, sharp: Mask) -> Mask:
    """Return the area around hidden spots that are smooth, such as a star that a speck touches."""
    excess = plane - interpolated(plane, greatest(hidden, 3))
    blurred = hidden.copy()
    for axis in range(plane.ndim):
        before, _, after = shifted(excess, axis, 1)
        shares = before * after / (excess**2 + 1e-20)
        # A share of 2 or more means that the pixel lies in a dip between its neighbours.
        blurred &= (before * excess > 0) & (shares > _BLURRED_PRODUCT_SHARE) & (shares < 2)
    # A core has as many blurred pixels as a square of side 2. The crossing of two cosmic-ray tracks
    # can be as smooth, but has more than two sharp pixels around it.
    few_sharp = box_sums(sharp & hidden, _STAR_WINDOW_PIXELS) <= 2
    return greatest((box_sums(blurred, 3) >= 2**plane.ndim) & few_sharp, _STAR_WINDOW_PIXELS)


def _near_saturated_stars(plane: Floats, hidden: Mask) -> Mask:
    """Return the area around hidden spots with a flat top and flanks, as saturated stars have."""
    # With its flanks, such a spot has more pixels than two squares of side 2.
    flat_tops = hidden & (box_sums(hidden, 5) > 2 * 2**plane.ndim)
    for axis in range(plane.ndim):
        flat_tops &= plane == shifted(plane, axis, 1)[0]
    return greatest(flat_tops, _STAR_WINDOW_PIXELS)
