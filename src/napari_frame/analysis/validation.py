"""Cross-validation: how well holes like the user's are filled where the truth is known."""

from dataclasses import dataclass, field, fields

import numpy as np
import scipy
import skimage

from napari_frame.arrays.picture import Picture, as_array, with_channel_axis
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Floats, Mask
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.progress import Progress
from napari_frame.seeds import stream
from napari_frame.tiling.inpainting import estimator_of, fill_holes
from .trials import Trial, source_for_trials, trials
from .uncertainty import CONFIDENCE, impute, uncertainty

#: The error bars are computed from this many fills.
_FILLS = 8
#: At least this many trial holes are needed, since one hole cannot show how errors vary.
_LEAST_HOLES = 2
#: No more of an image is read once the trial holes have this many pixels.
_ENOUGH_PIXELS = 20_000


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """What `cross_validate` found. As a string, it is one plain sentence.

    Errors are root mean squares and biases are means, of the fill minus the truth. They are in the
    image's units, over all channels.

    Attributes
    ----------
    holes, pixels : int
        How many trial holes there were, and their pixels.
    error, bias : float
        Of the default fill, which is a sample and carries noise of its own.
    mean_error, mean_bias : float
        Of ``estimate="mean"``.
    interpolation_error, interpolation_bias : float
        Of scikit-image's biharmonic interpolation.
    coverage : float
        The share of true values within 1.645 times `uncertainty` of the mean estimate. It should
        be near 0.9.
    sum_coverage : float
        The share of the holes' true sums within the 90% interval of `impute`.
    truth, fill, mask : array
        One window of the image, its default fill, and its trial holes. Channels come last. The
        real holes are filled in both.

    Examples
    --------
    >>> sorted(nf.cross_validate(image, mask, rng=0).figures())[:3]
    ['bias', 'coverage', 'error']
    """

    holes: int
    pixels: int
    error: float
    bias: float
    mean_error: float
    mean_bias: float
    interpolation_error: float
    interpolation_bias: float
    coverage: float
    sum_coverage: float
    truth: Array = field(repr=False)
    fill: Array = field(repr=False)
    mask: Mask = field(repr=False)

    def figures(self) -> dict[str, float]:
        """Return the numbers by their names, as a row of a table."""
        return {name: getattr(self, name) for name in FIGURES}

    def __str__(self) -> str:
        return (
            f"In {self.holes} holes like yours, the fill was off by {self.error:.3g} (bias "
            f"{self.bias:+.2g}), the smooth average by {self.mean_error:.3g} and a plain "
            f"interpolation by {self.interpolation_error:.3g}, and the 90% error bars held "
            f"{self.coverage:.0%} of the pixels and {self.sum_coverage:.0%} of the sums."
        )


#: The names of the numbers in a `CrossValidation`.
FIGURES = tuple(attribute.name for attribute in fields(CrossValidation) if attribute.repr)


def cross_validate(
    picture: Picture,
    mask: AnyArray,
    model_or_learner: FittedModel | Learner,
    seed: int,
    progress: Progress,
) -> CrossValidation:
    """Return the errors and the coverage of fills in copies of a mask's holes at sound places."""
    model_or_learner.check(picture)
    as_array(picture.planes, "image")  # This refuses complex numbers.
    if getattr(model_or_learner.settings, "categorical", False):
        raise InputError("Labels have no error to measure. Compare several fills instead.")
    model_or_learner = source_for_trials(model_or_learner)
    progress.report("Moving the holes", 0.0)
    windows = trials(picture, mask, model_or_learner.ndim, _ENOUGH_PIXELS, stream(seed))
    count = sum(trial.holes for trial in windows)
    if count < _LEAST_HOLES:
        if not mask.any():
            raise InputError("The mask is empty, so there are no holes to test. Mark some pixels.")
        raise InputError(
            "Too little sound ground is left to test on: these holes find no room elsewhere in "
            "the image. Give a larger part of the image, or test a smaller mask."
        )
    outcomes = [
        _run_trial(trial, model_or_learner, seed, part) for trial, part in progress.over(windows)
    ]
    errors, covered, sums_covered = map(np.hstack, zip(*outcomes, strict=True))
    # Unlike a sum of squares, `hypot` does not overflow.
    root_mean_squares = np.hypot.reduce(errors, axis=1) / errors.shape[1] ** 0.5
    error, mean_error, interpolation_error = root_mean_squares.tolist()
    bias, mean_bias, interpolation_bias = errors.mean(axis=1).tolist()
    window, labels = windows[0]
    assert window.missing is not None
    truth = _filled(
        Picture(window.planes, 0, None, window.guide), window.missing, model_or_learner, seed
    )
    fill = np.where(labels > 0, _filled(window, labels > 0, model_or_learner, seed), truth)
    axis = None if picture.channel_axis is None else -1
    progress.report("Done", 1.0)
    return CrossValidation(
        holes=count,
        pixels=errors.shape[1] // picture.channels,
        error=error,
        bias=bias,
        mean_error=mean_error,
        mean_bias=mean_bias,
        interpolation_error=interpolation_error,
        interpolation_bias=interpolation_bias,
        coverage=float(covered.mean()),
        sum_coverage=float(sums_covered.mean()),
        truth=with_channel_axis(truth, axis),
        fill=with_channel_axis(fill, axis),
        mask=labels > 0,
    )


def _run_trial(
    trial: Trial, model_or_learner: FittedModel | Learner, seed: int, progress: Progress
) -> tuple[Floats, Mask, Mask]:
    """Return the errors in a trial's holes, and which values and hole sums the error bars cover.

    The errors are (3, values): those of a sample, of the mean estimate and of interpolation.
    """
    picture, labels = trial
    assert picture.missing is not None
    hidden = labels > 0
    sampling, averaging, mapping, imputing = progress.split(1, 2, 6, 3)
    truth, unknown = picture.planes[:, hidden].astype(float), hidden | picture.missing
    sample = fill_holes(picture, hidden, model_or_learner, estimator_of("sample"), seed, sampling)
    mean = fill_holes(picture, hidden, model_or_learner, estimator_of("mean"), seed, averaging)
    known = np.where(unknown, 0, picture.planes).astype(float)
    smooth = skimage.restoration.inpaint_biharmonic(known, unknown, channel_axis=0)
    errors = np.array([(fill[:, hidden] - truth).ravel() for fill in (sample, mean, smooth)])

    deviations = uncertainty(picture, hidden, model_or_learner, _FILLS, seed, mapping)[
        :, hidden
    ].ravel()
    covered = np.abs(errors[1]) <= scipy.stats.norm.ppf((1 + CONFIDENCE) / 2) * deviations

    fill_errors = (
        impute(picture, hidden, model_or_learner, _FILLS, seed, imputing)[:, :, hidden] - truth
    )
    hole_indices = np.unique(labels[hidden], return_inverse=True)[1]
    sums = np.array([[np.bincount(hole_indices, plane) for plane in fill] for fill in fill_errors])
    # This is Student's prediction interval: the truth is one more draw from the fills'
    # distribution, whose deviation is estimated from a few fills.
    width = scipy.stats.t.ppf((1 + CONFIDENCE) / 2, _FILLS - 1) * np.sqrt(1 + 1 / _FILLS)
    return errors, covered, (np.abs(sums.mean(axis=0)) <= width * sums.std(axis=0, ddof=1)).ravel()


def _filled(
    picture: Picture, mask: Mask, model_or_learner: FittedModel | Learner, seed: int
) -> Array:
    return fill_holes(picture, mask, model_or_learner, estimator_of("sample"), seed, Progress())
