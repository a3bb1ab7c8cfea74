"""The Segment dock."""

from napari.components import ViewerModel
from napari.layers import Labels

from napari_frame.plugin.commands.segment import Segmentation
from napari_frame.plugin.layers.selections import labels_in, new_painting
from .dock import Dock, unwrapped
from .forms import push_button, with_button
from .page import Page, SeedEdit
from .pickers import LayerPicker, could_be_strokes, is_picture
from .rows import SourceRows

#: The smallest diameter that the brush starts with. Strokes must be broad, since only patches that
#: lie wholly under a stroke are learnt from.
_MIN_BRUSH_PIXELS = 32


class SegmentPage(Page):
    """The page that chooses an image, and a layer of strokes with one label for each texture."""

    title = action = "Segment"
    opening = "For each texture, press New texture and paint a few broad strokes on it."
    save_text = "Save result"
    replaces_results = True

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self.source = SourceRows(viewer, "The layer that holds several textures.", is_picture)
        self.strokes = LayerPicker(viewer, could_be_strokes, hint="Press New texture")
        help = "Pick up a broad brush, with a label that is not used yet."
        self.new_texture = push_button("New texture", self._take_brush, help)
        self.add_wide(self.source)
        self.add(
            "Strokes",
            with_button(self.strokes, self.new_texture),
            "A Labels layer with one label for each texture.",
        )
        self.seed = SeedEdit(self)
        self.source.enable_with_image(self.new_texture)

    def job(self) -> Segmentation:
        return Segmentation(self.source.read(), self.strokes.required("stroke"), self.seed.seed())

    def _take_brush(self) -> None:
        strokes = self.strokes.layer
        if strokes is None:
            strokes = new_painting(self.viewer, self.source.picker.layer, "strokes")
        if isinstance(strokes, Labels):
            strokes.selected_label = max(labels_in(strokes), default=0) + 1
            strokes.brush_size = max(strokes.brush_size, _MIN_BRUSH_PIXELS)
            self.viewer.layers.selection.active = strokes
            strokes.visible = True
            strokes.mode = "paint"  # Last, because showing a layer brings back an earlier mode.


class SegmentDock(Dock):
    """Paint a few strokes on each texture, press Segment, and get a label for every pixel."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrapped(napari_viewer)
        super().__init__(viewer, [SegmentPage(viewer)])
