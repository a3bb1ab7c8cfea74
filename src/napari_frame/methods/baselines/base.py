"""The base class of the baseline methods."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

from napari_frame.arrays.canvas import Example, require_windows
from napari_frame.features import Feature, Histogram
from napari_frame.filters.bank import LEAST_WINDOWS, BankSettings, make_bank
from napari_frame.filters.histograms import measure, observe
from napari_frame.filters.responses import Filter
from napari_frame.hints import Rng
from napari_frame.methods.texture import Texture
from napari_frame.progress import Progress

#: The bank whose histograms a baseline reports.
_PROBES = BankSettings(families=("intensity", "gradient"))


@dataclass(frozen=True, eq=False)
class Baseline(Texture):
    """A method that chooses no features by pursuit.

    Its features are the histograms of a few fixed filters, the `probes`. They serve only to compare
    a result with the example, and play no part in sampling.
    """

    probes: Annotated[tuple[Filter, ...], "features"]

    @classmethod
    def learn(
        cls, examples: Sequence[Example], settings: Any, rng: Rng, progress: Progress
    ) -> Self:
        ndim = examples[0].region.ndim
        require_windows(examples, (2,) * ndim, LEAST_WINDOWS)
        probes = make_bank(_PROBES, ndim)
        features = tuple(
            Feature(
                probe.name, 0.0, Histogram.spanning(responses, _PROBES.bins), picture=probe.weights
            )
            for probe, responses in zip(probes, observe(examples, probes), strict=True)
        )
        return cls(features, tuple(probes), **cls.fit(examples, settings, rng))

    @classmethod
    @abstractmethod
    def fit(cls, examples: Sequence[Example], settings: Any, rng: Rng) -> dict[str, Any]:
        """Return the fields that the subclass adds, by name."""

    def measure(self, examples: Sequence[Example]) -> list[Histogram]:
        return measure(examples, self.probes, [feature.observed for feature in self.features])
