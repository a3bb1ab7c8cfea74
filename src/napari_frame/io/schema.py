"""What the annotations of a model's classes do not say about the model file.

That is the fields that are left out or have another name in the file, and the rules that span
several fields. With the annotations, the rules make a model's arrays safe for the compiled kernels.
"""

from collections import ChainMap
from dataclasses import dataclass, fields
from functools import singledispatch
from typing import Annotated, Any, TypeAlias

import numpy as np

from napari_frame.arrays.encoding import Encoding
from napari_frame.arrays.guides import GuideEncoding
from napari_frame.features import Feature, Histogram
from napari_frame.field_limits import LARGEST, Between
from napari_frame.methods import DEFAULT
from napari_frame.methods.baselines.efros_leung import EfrosLeung
from napari_frame.methods.baselines.heeger_bergen import Pyramid
from napari_frame.methods.baselines.noise import Gaussian
from napari_frame.methods.gaussian_field import Spectrum
from napari_frame.methods.gibbs.binned import Binned, Summary
from napari_frame.methods.gibbs.cliques import Clique
from napari_frame.methods.gibbs.frame import Frame
from napari_frame.methods.gibbs.julesz import Julesz
from napari_frame.methods.gibbs.levels import Levels
from napari_frame.methods.gibbs.nested import Nested
from napari_frame.methods.multiscale.exemplar import Exemplar
from napari_frame.methods.multiscale.guided import BLUR_SIGMAS_PIXELS, Guided
from napari_frame.methods.multiscale.likelihood import DefectDetector
from napari_frame.methods.multiscale.method import Multiscale
from napari_frame.methods.multiscale.mixing import Mixed
from napari_frame.methods.multiscale.textons import Textons

#: The length that each word of a shape has been found to stand for. The first map is for the object
#: that is being read, and the last map is for the whole file. The check of the `Header` starts that
#: map off, so the header must be read first.
Lengths: TypeAlias = ChainMap[str, Any]


@dataclass(frozen=True)
class Header:
    """What a model of any method has."""

    method: str
    ndim: Annotated[int, Between(1, 3)]
    channel_axis: int | None
    encoding: Encoding
    guide: GuideEncoding | None


#: The names in the file of the attributes that are called otherwise in the code. The file's names
#: never change within a version, so an attribute that is renamed needs an entry here.
_NAMES_IN_FILE: dict[type, dict[str, str]] = {
    Header: {"encoding": "coding"},
    Multiscale: {"colours": "gamut", "detector": "scrutiny"},
    DefectDetector: {"medians": "usual"},
    Julesz: {"statistics": "summaries"},
    Nested: {"gaussian_start": "sketch"},
}
#: The inherited attributes that a class does not use. They are not saved, and get their defaults.
_NOT_SAVED: dict[type, set[str]] = {
    Exemplar: {"only_fills"},
    Guided: {"colours", "levels", "grain", "detector", "marginals"},
    Mixed: {"spectrum", "colours", "levels", "grain", "detector", "marginals"},
}


def saved_attributes(kind: type) -> dict[str, str]:
    """Return the attributes of a dataclass that are saved, by their names in the file."""
    names, not_saved = _NAMES_IN_FILE.get(kind, {}), _NOT_SAVED.get(kind, set())
    return {
        names.get(field.name, field.name): field.name
        for field in fields(kind)
        if field.init and field.name not in not_saved
    }


def require(holds: object, expected: str) -> None:
    """Raise a `ValueError` that says what was `expected`, unless `holds` is true."""
    if not holds:
        raise ValueError(f"expected {expected}")


@singledispatch
def check(instance: object, lengths: Lengths) -> None:
    """Raise a `ValueError` if the fields of an object that was just read do not fit together."""


@check.register
def _check_header(header: Header, lengths: Lengths) -> None:
    """Check the header, and define the lengths that the texture's arrays must have."""
    axis, ndim, guide = header.channel_axis, header.ndim, header.guide
    fits = header.encoding.channels == 1 if axis is None else -ndim - 1 <= axis <= ndim
    require(fits, "a channel axis")
    require(not guide or header.method == DEFAULT, "a method that follows guides")
    lengths.maps[-1].update(Ndim=ndim, Components=header.encoding.components)
    if guide:
        planes = guide.intensities.components if guide.intensities else guide.values.shape[1]
        lengths.maps[-1].update(Guides=planes, Labelled=guide.kind == "labels")


@check.register
def _check_guide(guide: GuideEncoding, lengths: Lengths) -> None:
    require((guide.labels is None) != (guide.intensities is None), "labels or intensities")


@check.register
def _check_encoding(encoding: Encoding, lengths: Lengths) -> None:
    require(np.all(encoding.low <= encoding.high), "low <= high")
    require(np.all(np.abs(encoding.offset) / 1e300 <= encoding.scale), "a finite offset / scale")
    values = [encoding.high, *(palette.values for palette in encoding.palettes)]
    require(all(part.dtype == encoding.dtype for part in values), "one dtype")


@check.register
def _check_histogram(histogram: Histogram, lengths: Lengths) -> None:
    require(len(histogram.edges) == len(histogram.shares) + 1, "an edge on each side of each bin")
    require(np.all(np.diff(histogram.edges) > 1 / LARGEST), "rising edges")


@check.register
def _check_feature(feature: Feature, lengths: Lengths) -> None:
    bins = len(feature.observed.shares)
    require(feature.made is None or len(feature.made.shares) == bins, "the observed bins")
    require(feature.potential is None or len(feature.potential) == bins, "a potential for each bin")
    require(feature.picture is None or 1 <= feature.picture.ndim <= 3, "a picture")
    require(feature.sample is None or feature.sample.dtype.char in "fd", "a sample of floats")


@check.register
def _check_spectrum(spectrum: Spectrum, lengths: Lengths) -> None:
    lags = lengths["*lags"]
    require(len(set(lags)) == 1 and lags[0] % 2, "one odd number of lags")
    require(np.all(spectrum.variance >= 0), "a variance")


@check.register
def _check_textons(textons: Textons, lengths: Lengths) -> None:
    require(lengths["pixels"] == textons.side ** lengths["Ndim"], "patches of the given side")
    patch_values = lengths["pixels"] * lengths["Components"]
    require(lengths["values"] == patch_values, "a projection of whole patches")
    used = np.unique(textons.labels[textons.labels >= 0])
    require(len(used) == lengths["textons"], "a site for each texton")


@check.register
def _check_detector(detector: DefectDetector, lengths: Lengths) -> None:
    # The pyramid has a highpass band and 3 scales, each with 4 orientations unless it is 1-D.
    bands = 4 if lengths["Ndim"] == 1 else 13
    require(lengths["profile"] == bands + lengths["Components"], "a value for each band")
    ridge_tests = 32 if lengths["Ndim"] == 2 else 0  # One for each direction.
    tests = len(detector.mixtures) + len(detector.centres) + ridge_tests
    require(lengths["tests"] == tests, "a value for each test")


@check.register
def _check_gaussian(texture: Gaussian | Multiscale, lengths: Lengths) -> None:
    planes = lengths["Planes"] if texture.spectrum else 0
    require(planes == lengths["Components"], "a spectrum of each component")


@check.register
def _check_multiscale(texture: Multiscale, lengths: Lengths) -> None:
    _check_gaussian(texture, lengths)
    exemplar, grain, detector = texture.exemplar, texture.grain, texture.detector
    require(texture.colours, "clusters of colours")
    require(exemplar is None or exemplar.has_enough_patches, "an exemplar with patches")
    require(exemplar is None or exemplar.guide is None, "no guide")
    if exemplar is None or grain is not None or detector is not None:
        shapes = [level.patterns.shape for level in texture.levels]
        require(grain is not None and [grain.shape] == shapes[-1:], "the finest level's grain")
        mixtures = detector and [mixture.variances.shape for mixture in detector.mixtures]
        require(mixtures == shapes[-3:], "a mixture for each of the finest levels")


@check.register
def _check_guided(texture: Guided, lengths: Lengths) -> None:
    _check_gaussian(texture, lengths)
    exemplar, trend = texture.exemplar, texture.trend
    require(exemplar and exemplar.has_enough_patches, "an exemplar with patches")
    require(exemplar and exemplar.guide is not None, "the example's guide")
    require((trend.quantiles is not None) == lengths["Labelled"], "quantiles for labels alone")
    terms_per_plane = 1 + len(BLUR_SIGMAS_PIXELS) + (0 if lengths["Labelled"] else 2)
    regressors = 1 + terms_per_plane * lengths["Guides"]
    require(trend.coefficients.shape[1] == regressors, "a coefficient for each regressor")


@check.register
def _check_mixed(texture: Mixed, lengths: Lengths) -> None:
    require(texture.exemplar is None, "no exemplar beside the examples")
    usable = (part.has_enough_patches and part.guide is None for part in texture.examples)
    require(all(usable), "examples with patches and without guides")
    require(abs(texture.weights.sum() - 1) < 1e-6, "weights that sum to 1")


@check.register
def _check_levels(levels: Levels, lengths: Lengths) -> None:
    require(levels.count <= 64, "at most 64 levels")
    components = 1 if levels.equalised else lengths["Components"]
    require(len(levels.marks) == components, "a mark for each component")


@check.register
def _check_binned(binned: Binned, lengths: Lengths) -> None:
    require(binned.filter.component == 0, "a filter of levels")


@check.register
def _check_clique(clique: Clique, lengths: Lengths) -> None:
    fixed_counts = {"marginal": [0], "difference": [1], "co-occurrence": [1]}
    fits = len(clique.offsets) in fixed_counts.get(clique.kind, range(2, 13))
    require(fits and all(map(any, clique.offsets)), f"a {clique.kind}'s offsets")
    require(clique.levels == lengths.get("Levels") and clique.bins <= 2**16, "the model's levels")


@check.register
def _check_summary(summary: Summary, lengths: Lengths) -> None:
    most_filters, entries = (3, summary.bins) if summary.kind == "histogram" else (1, 2)
    require(1 <= len(summary.axes) <= most_filters, "one filter, or up to three joint ones")
    _, _, spread = summary.marks  # The sampler divides by it.
    require(lengths["entries"] == entries and spread >= 0.01, "a summary")
    # The sampler treats summaries of the same name as one, so their sizes must agree.
    entries_of_namesakes = lengths.maps[-1].setdefault(f"of {summary.name}", entries)
    require(entries_of_namesakes == entries, "distinct names")


@check.register
def _check_statistics(texture: Frame | Julesz | Nested, lengths: Lengths) -> None:
    bins = [statistic.bins for statistic in texture.statistics]
    feature_bins = [len(feature.observed.shares) for feature in texture.features]
    require(feature_bins == bins, "a feature for each statistic")
    if not isinstance(texture, Julesz):
        require(list(map(len, texture.potentials)) == bins, "a potential for each bin")


@check.register
def _check_nested(texture: Nested, lengths: Lengths) -> None:
    _check_statistics(texture, lengths)
    statistics, sections, levels = texture.statistics, texture.sections, lengths["Levels"]
    require(len(statistics) > 1 and statistics[0].reach == 0, "the marginal, then others")
    bins = list(map(len, texture.potentials[1:]))
    require(list(map(len, texture.tuned)) == bins, "tuned potentials")
    planes = levels if texture.gaussian_start.categorical else 1
    require(lengths["Planes"] == planes, "a spectrum of each phase")
    if sections is not None:
        require(sections.min() < levels and sections.max() <= levels, "levels in the sections")


@check.register
def _check_pyramid(pyramid: Pyramid, lengths: Lengths) -> None:
    orientations = pyramid.orientations if lengths["Ndim"] > 1 else 1
    require(len(pyramid.bands) == 2 + pyramid.scales * orientations, "bands")


@check.register
def _check_efros_leung(texture: EfrosLeung, lengths: Lengths) -> None:
    inner = texture.centres[(slice(texture.reach, -texture.reach),) * texture.centres.ndim]
    require(inner.sum() == texture.centres.sum() > 0, "whole neighbourhoods")
