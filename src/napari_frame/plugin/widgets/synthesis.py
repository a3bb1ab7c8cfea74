"""The Learn and synthesize dock."""

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QSize
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QCheckBox, QSpinBox

from napari_frame.methods.model import pixel_notice
from napari_frame.plugin.jobs.learning import Learning
from napari_frame.plugin.jobs.synthesis import Synthesis
from napari_frame.plugin.layers.models import holds_model, model_of
from napari_frame.plugin.layers.results import record_of
from napari_frame.plugin.widgets.dock import Dock, unwrapped
from napari_frame.plugin.widgets.evidence import CheckPage
from napari_frame.plugin.widgets.forms import Table, plain_label, side_by_side
from napari_frame.plugin.widgets.inspector import Inspector
from napari_frame.plugin.widgets.page import Page, SeedEdit, SourceRows
from napari_frame.plugin.widgets.pickers import model_picker
from napari_frame.plugin.widgets.pictures import feature_picture
from napari_frame.plugin.widgets.settings_forms import MethodForm

#: The side first offered, by the model's number of dimensions.
_SIDE = {1: 1024, 2: 256, 3: 64}
_ICON = 24


class LearnPage(Page):
    """What to learn from, and how."""

    action = "Learn"

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self.source = SourceRows(viewer, "The example of the texture.", labels=True)
        self.region = self.source.selection_picker(nothing="The whole layer")
        self.methods = MethodForm(viewer, self.source.picker)
        self.add_wide(self.source)
        self.add("Region", self.region, "A Labels or Shapes layer that covers where to learn.")
        self.seed = SeedEdit(self)
        self.add_wide(self.methods)

    def job(self) -> Learning:
        return Learning(
            self.viewer,
            self.source.layers(),
            self.region.layer,
            scope=self.source.scope(),
            method=self.methods.method,
            settings=self.methods.form.settings(),
            seed=self.seed.seed(),
        )


class SynthesizePage(Page):
    """What to draw, above what the chosen model holds."""

    action = "Synthesize"

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self.model = model_picker(viewer)
        self.sides = [QSpinBox() for _ in range(3)]
        for side in self.sides:
            side.setRange(1, 1_000_000)
            side.setButtonSymbols(QSpinBox.ButtonSymbols.NoButtons)
            side.setStyleSheet("QSpinBox { min-width: 40px; padding: 1px 2px }")
        self.tileable = QCheckBox("Opposite edges match")
        self.inspector = Inspector(viewer)
        self.description = plain_label()
        self.features = Table(
            ["Chosen in this order", "Gain"],
            "The gain is how wrong the model was about a feature before it was added.",
        )
        self.features.setIconSize(QSize(_ICON, _ICON))
        self._ndim = 0

        self.add("Model", self.model, "A layer made by Learn, or opened from a .frame file.")
        self.add("Size", side_by_side(*self.sides), "In pixels: depth if any, height, and width.")
        self.add("Tileable", self.tileable, "Make a texture that repeats without a seam.")
        self.seed = SeedEdit(self)
        for widget in (self.inspector, self.features, self.description):
            self.add_wide(widget)
        self.features.chosen.connect(lambda row: self.inspector.step.setValue(row + 1))
        self.inspector.step.valueChanged.connect(lambda step: self.features.choose(step - 1))
        self.model.changed.connect(self._show_model)
        self._show_model()

    def job(self) -> Synthesis:
        return Synthesis(
            self.model.required("model"),
            [side.value() for side in self.sides[-self._ndim :]],
            tileable=self.tileable.isChecked(),
            seed=self.seed.seed(),
        )

    def _show_model(self) -> None:
        layer = self.model.layer
        for widget in (self.inspector, self.description, self.features):
            widget.setVisible(layer is not None)
        if layer is None:
            self._offer_sides(2)
            return
        model = model_of(layer)
        self._offer_sides(model.ndim)
        features, errors = model.features, record_of(layer).get("errors", ())
        self.inspector.forget()
        self.inspector.show_features(features, errors, layer.data, model.interactions)
        channels = f" with {model.channels} channels" if model.channels > 1 else ""
        self.description.setText(
            f"A {model.ndim}-D {model.method} model{channels}. To keep it, select its layer and "
            f"save it as a .frame file. {pixel_notice(model)}"
        )
        self.features.setVisible(bool(features))
        rows = [[f"{n}. {each.name}", f"{each.gain:.4g}"] for n, each in enumerate(features, 1)]
        for row, feature in zip(self.features.fill(rows), features, strict=True):
            if feature.picture is not None:
                row.setIcon(0, QIcon(feature_picture(feature.picture, _ICON)))

    def _offer_sides(self, ndim: int) -> None:
        if ndim != self._ndim:
            self._ndim = ndim
            for place, side in enumerate(reversed(self.sides)):
                side.setVisible(place < ndim)
                side.setValue(_SIDE[ndim])


class SynthesisDock(Dock):
    """Learn a model from an example, see what it chose, and draw new textures from it."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrapped(napari_viewer)
        synthesize, check = SynthesizePage(viewer), CheckPage(viewer)
        super().__init__(viewer, [LearnPage(viewer), synthesize, check])
        self._synthesize, self._check = synthesize, check
        self.delivered.connect(self._turn_to_model)

    def _turn_to_model(self, layers: list[Layer]) -> None:
        if holds_model(layers[0]):
            self._synthesize.model.layer = self._check.model.layer = layers[0]
            self.turn_to(self._synthesize)
