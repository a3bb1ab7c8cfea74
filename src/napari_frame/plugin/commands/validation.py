"""Testing the fill of a mask's holes where the truth is known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_frame.analysis import validation
from napari_frame.analysis.validation import CrossValidation
from napari_frame.arrays.guides import GuideKind
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.model import Model
from napari_frame.plugin.layers import geometry, results
from napari_frame.plugin.layers.marks import Marks, marks_of
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.records import metadata_for
from napari_frame.plugin.layers.selections import Region
from napari_frame.plugin.layers.source import Guide, Scope, Source
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener, Progress
from napari_frame.seeds import root_seed
from .masked import Holes, HolesJob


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


class _Outcome(NamedTuple):
    """The result of the test, and the masked pixels whose shapes were tested on known texture."""

    result: CrossValidation
    pixels: Pixels


class Validation(HolesJob[_Outcome]):
    """Cross-validates the fill of a mask. The arguments are as for `scripting.cross_validate`."""

    hidden = True
    if_empty = "Nothing is painted here, so there are no holes to test."

    def __init__(
        self, source: Source, marks: Marks, model: Layer | Model | None, seed: int | None
    ) -> None:
        source.require_intensities("have no error to measure. Compare several fills instead")
        super().__init__(source, marks, model, seed)
        first = source.layers[0]
        self._look = results.appearance(first) | {"name": f"{first.name} truth and fill"}
        self._look |= geometry.placement_of_axes(first, source.axes)

    def _judge(self, holes: Holes, model: FittedModel | Learner, listener: Listener) -> _Outcome:
        seed, progress = root_seed(self.seed), Progress(listener)
        result = validation.cross_validate(holes.real_picture(), holes.mask, model, seed, progress)
        return _Outcome(result, holes.pixels)

    def layers(self, outcome: _Outcome) -> list[Layer]:
        result = outcome.result
        pair = np.concatenate([result.truth, result.fill], axis=result.mask.ndim - 1)
        pair = pair[..., 0] if pair.ndim > result.mask.ndim and not self._source.rgb else pair
        facts = {"verdict": str(result), "cross_validation": result, "seed": self.seed}
        record = metadata_for("cross_validate", **facts, **self._facts)
        return results.channel_layers([[pair]], [self._look | record])

    def summary(self, outcome: _Outcome) -> str:
        return str(outcome.result)

    def recipe(self, outcome: _Outcome) -> Recipe:
        return self._source.recipe(
            "cross_validate", mask=outcome.pixels, model=self._model_argument, seed=self.seed
        )
