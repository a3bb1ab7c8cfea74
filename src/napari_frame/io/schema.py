"""What a model file holds, and all that must be true of it before a kernel may follow it.

The keywords here are the names in the file, and never change within a version. When an attribute
is renamed in the code, say so here, as for ``coding``.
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

_POSITIVE, _INF = sys.float_info.min, math.inf
#: The range of a unit vector's entries, with room for rounding.
_UNIT = -1.001, 1.001


class Header(NamedTuple):
    """What a model of any method has."""

    method: str
    ndim: int
    channel_axis: int | None
    encoding: Encoding
    guide: GuideEncoding | None


def settings_of(kind: type[Settings]) -> Any:
    """Return the type of some settings. Their names are public, so the file shares them."""

    def read(value: Any) -> Settings:
        require(isinstance(value, dict), "settings")
        return updated(kind(), value)

    return Annotated[Any, PlainValidator(read)]


def _check_header(own: Header, n: Lengths) -> None:
    axis, n.maps[-1]["Ndim"] = own.channel_axis, own.ndim
    require(n["Channels"] == 1 if axis is None else ~own.ndim <= axis <= own.ndim, "a channel axis")
    require(not own.guide or own.method == "multiscale", "a method that follows guides")


def _check_guide(own: GuideEncoding, n: Lengths) -> None:
    require((own.labels is None) != (own.intensities is None), "labels or intensities")
    n.maps[-1]["Labelled"] = own.labels is not None


def _check_guided(own: Guided, n: Lengths) -> None:
    _check_planes(own, n)
    trend, terms = own.trend, 1 + len(WIDTHS) + 2 * (not n["Labelled"])
    require(own.exemplar and own.exemplar.has_enough_patches, "an exemplar with patches")
    require(own.exemplar and own.exemplar.guide is not None, "the example's guide")
    require((trend.quantiles is not None) == n["Labelled"], "quantiles for labels alone")
    require(trend.coefficients.shape[1] == 1 + terms * n["Guides"], "a coefficient a regressor")


def _check_encoding(encoding: Encoding, n: Lengths) -> None:
    require(np.all(encoding.low <= encoding.high), "low <= high")
    require(np.all(np.abs(encoding.offset) / 1e300 <= encoding.scale), "a finite offset / scale")
    values = [encoding.high, *(palette.values for palette in encoding.palettes)]
    require(all(each.dtype == encoding.dtype for each in values), "one dtype")


def _check_histogram(own: Histogram, n: Lengths) -> None:
    require(len(own.edges) == len(own.shares) + 1, "an edge on each side of each bin")
    require(np.all(np.diff(own.edges) > 1 / LARGEST), "rising edges")


def _check_feature(own: Feature, n: Lengths) -> None:
    bins = len(own.observed.shares)
    require(own.made is None or len(own.made.shares) == bins, "the observed bins")
    require(own.potential is None or len(own.potential) == bins, "a potential for each bin")
    require(own.picture is None or 1 <= own.picture.ndim <= 3, "a picture")


def _check_spectrum(own: Spectrum, n: Lengths) -> None:
    require(len(set(n["*lags"])) == 1 and n["*lags"][0] % 2, "one odd number of lags")
    require(np.all(own.variance >= 0), "a variance")


def _check_textons(own: Textons, n: Lengths) -> None:
    require(n["pixels"] == own.side ** n["Ndim"], "patches of the given side")
    require(n["values"] == n["pixels"] * n["Components"], "a projection of whole patches")
    require(len(np.unique(own.labels[own.labels >= 0])) == n["textons"], "a site for each texton")


def _check_detector(own: DefectDetector, n: Lengths) -> None:
    require(n["profile"] == (4 if n["Ndim"] == 1 else 13) + n["Components"], "a value a band")
    require(n["tests"] == len(own.mixtures) + 3 + 32 * (n["Ndim"] == 2), "a value a test")


def _check_multiscale(own: Any, n: Lengths) -> None:
    _check_planes(own, n)
    require(own.exemplar is None or own.exemplar.has_enough_patches, "an exemplar with patches")
    require(own.exemplar is None or own.exemplar.guide is None, "no guide")
    shapes = [level.patterns.shape for level in own.levels]
    if own.exemplar is None or own.grain is not None or own.detector is not None:
        require(own.grain is not None and [own.grain.shape] == shapes[-1:], "the finest's grain")
        mixtures = own.detector and [m.variances.shape for m in own.detector.mixtures]
        require(mixtures == shapes[-3:], "a mixture a level")


def _check_mixed(own: Mixed, n: Lengths) -> None:
    require(all(e.has_enough_patches and e.guide is None for e in own.examples), "plain examples")
    require(abs(own.weights.sum() - 1) < 1e-6, "weights that sum to 1")


def _check_levels(own: Levels, n: Lengths) -> None:
    require(own.count <= 64, "at most 64 levels")
    require(len(own.marks) == (1 if own.equalised else n["Components"]), "a mark a component")


def _check_binned(own: Binned, n: Lengths) -> None:
    require(own.filter.component == 0, "a filter of levels")


def _check_clique(own: Clique, n: Lengths) -> None:
    orders = {"marginal": [0], "difference": [1], "co-occurrence": [1]}.get(own.kind, range(2, 13))
    require(len(own.offsets) in orders and all(map(any, own.offsets)), f"a {own.kind}'s offsets")
    require(own.levels == n.get("Levels") and own.bins <= 2**16, "the model's levels")


def _check_summary(own: Summary, n: Lengths) -> None:
    histogram, bins = own.kind == "histogram", own.bins
    require(1 <= len(own.axes) <= (3 if histogram else 1), "one filter, or up to three joint ones")
    require(n["entries"] == (bins if histogram else 2) and own.marks[2] >= 0.01, "a summary")
    # Summaries of one name are sampled as one.
    require(n.maps[-1].setdefault(f"of {own.name}", n["entries"]) == n["entries"], "distinct names")


def _check_statistics(own: Any, n: Lengths) -> None:
    bins = [each.bins for each in own.statistics]
    require([len(each.observed.shares) for each in own.features] == bins, "a feature a statistic")
    if hasattr(own, "potentials"):
        require(list(map(len, own.potentials)) == bins, "a potential for each bin")


def _check_nested(own: Nested, n: Lengths) -> None:
    _check_statistics(own, n)
    require(len(own.statistics) > 1 and own.statistics[0].reach == 0, "the marginal, then others")
    require(list(map(len, own.tuned)) == list(map(len, own.potentials[1:])), "tuned potentials")
    planes = n["Levels"] if own.gaussian_start.categorical else 1
    require(n["Planes"] == planes, "a spectrum of each phase")
    if own.sections is not None:
        require(own.sections.max() <= n["Levels"] > own.sections.min(), "levels in the sections")


def _check_planes(own: Texture, n: Lengths) -> None:
    require(n["Planes"] == n["Components"], "a spectrum of each component")


def _check_pyramid(own: Pyramid, n: Lengths) -> None:
    require(len(own.bands) == 2 + own.scales * (own.orientations if n["Ndim"] > 1 else 1), "bands")


def _check_efros_leung(own: EfrosLeung, n: Lengths) -> None:
    inner = own.centres[(slice(own.reach, -own.reach),) * own.centres.ndim]
    require(inner.sum() == own.centres.sum() > 0, "whole neighbourhoods")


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
        axes=array(f"{channels} {components}", *_UNIT),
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
_WINDOW = array("*window", *_UNIT)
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
    basis=array("pixels pixels", *_UNIT),
    projection=array("values compared", *_UNIT),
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
