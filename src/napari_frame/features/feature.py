"""The record of one statistic in a model."""

from dataclasses import dataclass, field

from napari_frame.features.histogram import Histogram
from napari_frame.hints import Array, Floats


@dataclass(frozen=True, eq=False)
class Feature:
    """One statistic that a model holds.

    Attributes
    ----------
    name
        Unique within the model.
    gain
        How much the pursuit's criterion expected from it when it was chosen.
    observed
        Its histogram on the example.
    made
        Its histogram on the model's last sample, where learning draws one.
    potential
        The energy of each bin, for models that learn potentials.
    picture
        The filter's weights, or the clique's pixels with the centre negative.
    sample
        The model's sample just after the feature was added, for models that keep them.
    """

    name: str
    gain: float
    observed: Histogram = field(repr=False)
    made: Histogram | None = field(default=None, repr=False)
    potential: Floats | None = field(default=None, repr=False)
    picture: Floats | None = field(default=None, repr=False)
    sample: Array | None = field(default=None, repr=False)
