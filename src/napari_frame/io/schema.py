"""What a model file holds, and the checks that make its arrays safe for the compiled kernels.

The keywords here are the names in the file, and never change within a version. When an attribute is
renamed in the code, give its field as ``(attribute, type)``, as is done for ``coding``.
"""

import math
import sys
from types import NoneType
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator

from napari_frame.arrays.encoding import Encoding, Palette
from napari_frame.arrays.guides import GuideEncoding
from napari_frame.arrays.stretch import Stretch
from napari_frame.features import Feature, Histogram
from napari_frame.filters.histograms import Marginal
from napari_frame.filters.responses import Filter
from napari_frame.methods.baselines.efros_leung import EfrosLeung
from napari_frame.methods.baselines.heeger_bergen import HeegerBergen, Pyramid
from napari_frame.methods.baselines.noise import Gaussian, Iid
from napari_frame.methods.gaussian_field import Spectrum
from napari_frame.methods.gibbs.binned import Binned, Summary, SummaryKind
from napari_frame.methods.gibbs.cliques import Clique, Kind
from napari_frame.methods.gibbs.frame import Frame
from napari_frame.methods.gibbs.julesz import Julesz
from napari_frame.methods.gibbs.levels import Levels
from napari_frame.methods.gibbs.nested import Nested
from napari_frame.methods.gibbs.starts import GaussianStart
from napari_frame.methods.multiscale.exemplar import Exemplar
from napari_frame.methods.multiscale.guided import QUANTILES, WIDTHS, Guided, Trend
from napari_frame.methods.multiscale.histogram_stage import ColourClusters
from napari_frame.methods.multiscale.likelihood import DefectDetector, Mixture
from napari_frame.methods.multiscale.method import Multiscale
from napari_frame.methods.multiscale.mixing import Mixed
from napari_frame.methods.multiscale.textons import Textons
from napari_frame.methods.texture import Texture
from napari_frame.settings import Settings, updated
from .records import LARGEST, Lengths, array, number, record, require, several

#: The smallest positive normal float, as the lower limit of a value that must not be 0.
_POSITIVE = sys.float_info.min
#: The limit of a value that may have any finite size.
_INF = math.inf
#: The range of a unit vector's entries, with room for rounding.
_UNIT_VECTOR_RANGE = -1.001, 1.001


class Header(NamedTuple):
    """What a model of any method has."""

    method: str
    ndim: int
    channel_axis: int | None
    encoding: Encoding
    guide: GuideEncoding | None


def settings_of(kind: type[Settings]) -> Any:
    """Return the type of a settings class. The file uses the public names of the settings."""

    def read(value: Any) -> Settings:
        require(isinstance(value, dict), "settings")
        return updated(kind(), value)

    return Annotated[Any, PlainValidator(read)]


def _check_header(header: Header, lengths: Lengths) -> None:
    axis, lengths.maps[-1]["Ndim"] = header.channel_axis, header.ndim
    require(
        lengths["Channels"] == 1 if axis is None else ~header.ndim <= axis <= header.ndim,
        "a channel axis",
    )
    require(not header.guide or header.method == "multiscale", "a method that follows guides")


def _check_guide(guide: GuideEncoding, lengths: Lengths) -> None:
    require((guide.labels is None) != (guide.intensities is None), "labels or intensities")
    lengths.maps[-1]["Labelled"] = guide.labels is not None


def _check_guided(texture: Guided, lengths: Lengths) -> None:
    _check_planes(texture, lengths)
    trend, terms = texture.trend, 1 + len(WIDTHS) + 2 * (not lengths["Labelled"])
    require(texture.exemplar and texture.exemplar.has_enough_patches, "an exemplar with patches")
    require(texture.exemplar and texture.exemplar.guide is not None, "the example's guide")
    require((trend.quantiles is not None) == lengths["Labelled"], "quantiles for labels alone")
    require(
        trend.coefficients.shape[1] == 1 + terms * lengths["Guides"], "a coefficient a regressor"
    )


def _check_encoding(encoding: Encoding, lengths: Lengths) -> None:
    require(np.all(encoding.low <= encoding.high), "low <= high")
    require(np.all(np.abs(encoding.offset) / 1e300 <= encoding.scale), "a finite offset / scale")
    values = [encoding.high, *(palette.values for palette in encoding.palettes)]
    require(all(part.dtype == encoding.dtype for part in values), "one dtype")


def _check_histogram(histogram: Histogram, lengths: Lengths) -> None:
    require(len(histogram.edges) == len(histogram.shares) + 1, "an edge on each side of each bin")
    require(np.all(np.diff(histogram.edges) > 1 / LARGEST), "rising edges")


def _check_feature(feature: Feature, lengths: Lengths) -> None:
    bins = len(feature.observed.shares)
    require(feature.made is None or len(feature.made.shares) == bins, "the observed bins")
    require(feature.potential is None or len(feature.potential) == bins, "a potential for each bin")
    require(feature.picture is None or 1 <= feature.picture.ndim <= 3, "a picture")


def _check_spectrum(spectrum: Spectrum, lengths: Lengths) -> None:
    require(len(set(lengths["*lags"])) == 1 and lengths["*lags"][0] % 2, "one odd number of lags")
    require(np.all(spectrum.variance >= 0), "a variance")


def _check_textons(textons: Textons, lengths: Lengths) -> None:
    require(lengths["pixels"] == textons.side ** lengths["Ndim"], "patches of the given side")
    require(
        lengths["values"] == lengths["pixels"] * lengths["Components"],
        "a projection of whole patches",
    )
    require(
        len(np.unique(textons.labels[textons.labels >= 0])) == lengths["textons"],
        "a site for each texton",
    )


def _check_detector(detector: DefectDetector, lengths: Lengths) -> None:
    require(
        lengths["profile"] == (4 if lengths["Ndim"] == 1 else 13) + lengths["Components"],
        "a value a band",
    )
    require(
        lengths["tests"] == len(detector.mixtures) + 3 + 32 * (lengths["Ndim"] == 2),
        "a value a test",
    )


def _check_multiscale(texture: Any, lengths: Lengths) -> None:
    _check_planes(texture, lengths)
    require(
        texture.exemplar is None or texture.exemplar.has_enough_patches, "an exemplar with patches"
    )
    require(texture.exemplar is None or texture.exemplar.guide is None, "no guide")
    shapes = [level.patterns.shape for level in texture.levels]
    if texture.exemplar is None or texture.grain is not None or texture.detector is not None:
        require(
            texture.grain is not None and [texture.grain.shape] == shapes[-1:], "the finest's grain"
        )
        mixtures = texture.detector and [m.variances.shape for m in texture.detector.mixtures]
        require(mixtures == shapes[-3:], "a mixture a level")


def _check_mixed(texture: Mixed, lengths: Lengths) -> None:
    require(
        all(e.has_enough_patches and e.guide is None for e in texture.examples), "plain examples"
    )
    require(abs(texture.weights.sum() - 1) < 1e-6, "weights that sum to 1")


def _check_levels(levels: Levels, lengths: Lengths) -> None:
    require(levels.count <= 64, "at most 64 levels")
    require(
        len(levels.marks) == (1 if levels.equalised else lengths["Components"]),
        "a mark a component",
    )


def _check_binned(binned: Binned, lengths: Lengths) -> None:
    require(binned.filter.component == 0, "a filter of levels")


def _check_clique(clique: Clique, lengths: Lengths) -> None:
    orders = {"marginal": [0], "difference": [1], "co-occurrence": [1]}.get(
        clique.kind, range(2, 13)
    )
    require(
        len(clique.offsets) in orders and all(map(any, clique.offsets)),
        f"a {clique.kind}'s offsets",
    )
    require(clique.levels == lengths.get("Levels") and clique.bins <= 2**16, "the model's levels")


def _check_summary(summary: Summary, lengths: Lengths) -> None:
    is_histogram, bins = summary.kind == "histogram", summary.bins
    require(
        1 <= len(summary.axes) <= (3 if is_histogram else 1),
        "one filter, or up to three joint ones",
    )
    require(
        lengths["entries"] == (bins if is_histogram else 2) and summary.marks[2] >= 0.01,
        "a summary",
    )
    # The sampler treats summaries of the same name as one, so their sizes must agree.
    require(
        lengths.maps[-1].setdefault(f"of {summary.name}", lengths["entries"]) == lengths["entries"],
        "distinct names",
    )


def _check_statistics(texture: Any, lengths: Lengths) -> None:
    bins = [statistic.bins for statistic in texture.statistics]
    require(
        [len(feature.observed.shares) for feature in texture.features] == bins,
        "a feature a statistic",
    )
    if hasattr(texture, "potentials"):
        require(list(map(len, texture.potentials)) == bins, "a potential for each bin")


def _check_nested(texture: Nested, lengths: Lengths) -> None:
    _check_statistics(texture, lengths)
    require(
        len(texture.statistics) > 1 and texture.statistics[0].reach == 0,
        "the marginal, then others",
    )
    require(
        list(map(len, texture.tuned)) == list(map(len, texture.potentials[1:])), "tuned potentials"
    )
    planes = lengths["Levels"] if texture.gaussian_start.categorical else 1
    require(lengths["Planes"] == planes, "a spectrum of each phase")
    if texture.sections is not None:
        require(
            texture.sections.max() <= lengths["Levels"] > texture.sections.min(),
            "levels in the sections",
        )


def _check_planes(texture: Texture, lengths: Lengths) -> None:
    require(lengths["Planes"] == lengths["Components"], "a spectrum of each component")


def _check_pyramid(pyramid: Pyramid, lengths: Lengths) -> None:
    require(
        len(pyramid.bands)
        == 2 + pyramid.scales * (pyramid.orientations if lengths["Ndim"] > 1 else 1),
        "bands",
    )


def _check_efros_leung(texture: EfrosLeung, lengths: Lengths) -> None:
    inner = texture.centres[(slice(texture.reach, -texture.reach),) * texture.centres.ndim]
    require(inner.sum() == texture.centres.sum() > 0, "whole neighbourhoods")


def _encoding(channels: str, components: str) -> Any:
    """Return the type of an encoding, given the names of its lengths."""
    rows, column = several(number(0, channels), "rows"), array("rows 1")
    divisor = array("rows 1", _POSITIVE)
    stretch = record(
        Stretch, channels=rows, median=column, knee=divisor, mean=column, spread=divisor
    )
    return record(
        Encoding,
        _check_encoding,
        offset=array(channels, -_INF, _INF),
        scale=array(channels, _POSITIVE, _INF),
        axes=array(f"{channels} {components}", *_UNIT_VECTOR_RANGE),
        low=array(channels, -_INF, _INF, "real"),
        high=array(channels, -_INF, _INF, "real"),
        palettes=several(
            record(Palette, channels=rows, values=array("rows _", -_INF, _INF, "real"))
        ),
        stretch=stretch | None,
    )


_GUIDE = record(
    GuideEncoding,
    _check_guide,
    labels=array("_ Guides", -_INF, _INF, "real") | None,
    intensities=_encoding("GuideChannels", "Guides") | None,
)
HEADER = record(
    Header,
    _check_header,
    method=str,
    ndim=number(1, 3),
    channel_axis=int | None,
    coding=("encoding", _encoding("Channels", "Components")),
    guide=_GUIDE | None,
)

_HISTOGRAM = record(Histogram, _check_histogram, edges=array("_"), shares=array("_", 0, 1))
_FEATURE = record(
    Feature,
    _check_feature,
    name=str,
    gain=float,
    observed=_HISTOGRAM,
    made=_HISTOGRAM | None,
    potential=array("_") | None,
    picture=array("") | None,
    sample=array("Components *_") | None,
)
_WINDOW = array("*window", *_UNIT_VECTOR_RANGE)
_FILTER = record(
    Filter, name=str, weights=_WINDOW, quadrature=_WINDOW | None, component=number(0, "Components")
)
_SPECTRUM = record(Spectrum, _check_spectrum, covariance=array("Planes *lags"))

_TEXTONS = record(
    Textons,
    _check_textons,
    scale=number(1, 1024, float),
    side=number(3, 16),
    patterns=array("textons Components pixels"),
    basis=array("pixels pixels", *_UNIT_VECTOR_RANGE),
    projection=array("values compared", *_UNIT_VECTOR_RANGE),
    centres=array("textons compared"),
    spread=array("textons compared", 0),
    labels=array("Sites", -1, "textons", "integer"),
)
_DETECTOR = record(
    DefectDetector,
    _check_detector,
    mixtures=several(record(Mixture, variances=array("_ _ _", 1e-6))),
    centres=several(array("profile"), "3"),
    whiteners=several(array("profile profile"), "3"),
    usual=array("tests"),
    spread=array("tests", 1e-6),
)
_COLOURS = record(ColourClusters, centres=array("n Components"), limits=array("n Components", 0))
_EXEMPLAR = record(
    Exemplar,
    values=array("Components *shape"),
    region=array("*shape", of="boolean"),
    guide=array("Guides *shape") | None,
)
_MARGINAL = record(Marginal, filter=_FILTER, quantiles=array("256"))

_LEVELS = record(
    Levels,
    _check_levels,
    colours=array("Components Levels"),
    marks=array("_ Levels"),
    equalised=bool,
)
_BINNED = record(Binned, _check_binned, filter=_FILTER, observed=_HISTOGRAM)
_CLIQUE = record(
    Clique,
    _check_clique,
    kind=Kind,
    offsets=several(several(number(-64, 64), "Ndim")),
    levels=int,
    tolerance=number(0, 63),
)
_SUMMARY = record(
    Summary,
    _check_summary,
    axes=several(_BINNED),
    kind=SummaryKind,
    marks=several(number(-LARGEST, LARGEST, float), "3"),
    observed=array("entries"),
    held=array("entries", of="boolean"),
)
_START = record(GaussianStart, spectrum=_SPECTRUM, shares=array("Levels", 0, 1), categorical=bool)
_POTENTIALS = several(array("_"))
_LEVEL_IMAGE = array("*_", 0, "Levels", "integer")

_PYRAMID = record(
    Pyramid,
    _check_pyramid,
    scales=number(1, 8),
    orientations=number(1, 12),
    pixels=array("Components 512"),
    bands=array("_ Components 512"),
)
_PROBES = several(_FILTER, "features")


def _texture(kind: type[Texture], check: Any = None, /, **fields: Any) -> Any:
    if "settings" in kind.__dataclass_fields__:
        fields["settings"] = settings_of(kind.Settings)
    return record(kind, check, features=several(_FEATURE, "features"), **fields)


#: What the texture of a model with a guide holds.
GUIDED = _texture(
    Guided,
    _check_guided,
    spectrum=_SPECTRUM,
    brightness=array("2 Components"),
    exemplar=_EXEMPLAR,
    trend=record(
        Trend,
        coefficients=array("Components _"),
        weight=number(0, LARGEST, float),
        quantiles=array(f"Guides Components {QUANTILES}") | None,
    ),
)
#: What the texture of a mixture holds.
MIXED = _texture(
    Mixed,
    _check_mixed,
    brightness=array("2 Components"),
    exemplar=NoneType,
    examples=several(_EXEMPLAR, "parts"),
    weights=array("parts", 0, 1),
)
#: What each method's texture holds, after its features and any settings.
TEXTURES = {
    "multiscale": _texture(
        Multiscale,
        _check_multiscale,
        spectrum=_SPECTRUM,
        gamut=("colours", _COLOURS),
        brightness=array("2 Components"),
        exemplar=_EXEMPLAR | None,
        levels=several(_TEXTONS),
        grain=array("_ _ _", 0) | None,
        scrutiny=("detector", _DETECTOR | None),
        marginals=several(_MARGINAL, "features"),
    ),
    "frame": _texture(
        Frame,
        _check_statistics,
        levels=_LEVELS,
        statistics=several(_BINNED),
        potentials=_POTENTIALS,
        last=_LEVEL_IMAGE,
    ),
    "julesz": _texture(
        Julesz, _check_statistics, levels=_LEVELS, summaries=("statistics", several(_SUMMARY))
    ),
    "nested": _texture(
        Nested,
        _check_nested,
        levels=_LEVELS,
        statistics=several(_BINNED | _CLIQUE),
        potentials=_POTENTIALS,
        tuned=_POTENTIALS,
        sketch=("gaussian_start", _START),
        seed=_LEVEL_IMAGE,
        interactions=array("*_") | None,
        sections=array("*_", 0, 64, "integer") | None,
    ),
    "iid": _texture(Iid, probes=_PROBES, pixels=array("Components _")),
    "gaussian": _texture(Gaussian, _check_planes, probes=_PROBES, spectrum=_SPECTRUM),
    "heeger-bergen": _texture(
        HeegerBergen, probes=_PROBES, rounds=number(1, 200), pyramid=_PYRAMID
    ),
    "efros-leung": _texture(
        EfrosLeung,
        _check_efros_leung,
        probes=_PROBES,
        atlas=array("Components *shape"),
        centres=array("*shape", of="boolean"),
    ),
}
