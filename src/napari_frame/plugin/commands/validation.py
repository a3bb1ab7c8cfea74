"""Testing the fill of a mask's holes where the truth is known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_frame.analysis import validation
from napari_frame.analysis.validation import CrossValidation
from napari_frame.arrays.guides import GuideKind
from napari_frame.errors import InputError
from napari_frame.model import Model
from napari_frame.plugin.layers import geometry, results
from napari_frame.plugin.layers.marks import Marks, marks_of
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.selections import Region, name_of
from napari_frame.plugin.layers.source import Guide, Scope, Source
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener, Progress
from napari_frame.seeds import root_seed
from .job import Job, portion
from .masked import Holes, fitting_model


def cross_validate(
    viewer: ViewerModel,
    image: Image | Sequence[Image],
    mask: Region,
    *,
    guide: Guide | None = None,
    guide_kind: GuideKind | None = None,
    model: Image | Model | None = None,
    scope: Scope = "slices",
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image:
    """Test how well holes like these are filled, and add the truth beside the fill, hidden.

    The arguments are as for `inpaint`.

    Returns
    -------
    Image
        It shows only the first channel, unless the layer is RGB. Its record has the ``"verdict"``
        in plain words, and the ``"cross_validation"`` that `napari_frame.cross_validate` returns.

    Examples
    --------
    >>> scripting.cross_validate(viewer, gravel, scratch).metadata["napari_frame"]["verdict"]
    'In ... holes like yours, the fill was off by ...'
    """
    source = Source(viewer, image, scope, guide, guide_kind)
    job = Validation(source, marks_of(source, mask), model, seed)
    return job.run(viewer, progress)[0]


class Tested(NamedTuple):
    """The result of the test, and the masked pixels whose shapes were tested on known texture."""

    result: CrossValidation
    pixels: Pixels


class Validation(Job[Tested]):
    """Cross-validates the fill of a mask. The arguments are as for `scripting.cross_validate`."""

    hidden = True

    def __init__(
        self, source: Source, marks: Marks, model: Layer | Model | None, seed: int | None
    ) -> None:
        super().__init__(seed)
        source.require_intensities("have no error to measure. Compare several fills instead")
        self._source, first = source, source.layers[0]
        self._marks = marks
        self._model_argument, self._model = model, fitting_model(model, source)
        self._look = results.appearance(first) | {"name": f"{first.name} truth and fill"}
        self._look |= geometry.placement_of_axes(first, source.axes)
        self._facts = source.facts | {"mask": marks.name, "model_layer": name_of(model)}

    def compute(self, listener: Listener) -> Tested:
        source = self._source
        holes = Holes(source, self._marks.read(portion(listener, 0, 0.02)))
        if not holes.points.size:
            raise InputError("Nothing is painted here, so there are no holes to test.")
        model, rest = holes.shared_model(self._model, self.seed, portion(listener, 0.02, 1))
        seed, progress = root_seed(self.seed), Progress(rest)
        result = validation.cross_validate(holes.measured(), holes.mask, model, seed, progress)
        return Tested(result, holes.pixels)

    def layers(self, outcome: Tested) -> list[Layer]:
        result = outcome.result
        pair = np.concatenate([result.truth, result.fill], axis=result.mask.ndim - 1)
        pair = pair[..., 0] if pair.ndim > result.mask.ndim and not self._source.rgb else pair
        facts = {"verdict": str(result), "cross_validation": result, "seed": self.seed}
        record = results.recorded("cross_validate", **facts, **self._facts)
        return results.channel_layers([[pair]], [self._look | record])

    def summary(self, outcome: Tested) -> str:
        return str(outcome.result)

    def recipe(self, outcome: Tested) -> Recipe:
        arguments = {"mask": outcome.pixels, "model": self._model_argument, "seed": self.seed}
        return self._source.recipe("cross_validate", arguments)
