"""The Learn and synthesize dock."""

from napari.components import ViewerModel
from napari.layers import Layer, Shapes
from napari.utils.notifications import show_info
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QCheckBox, QSpinBox
from superqt import QLabeledDoubleSlider

from napari_frame.analysis.checking import Comparison
from napari_frame.errors import InputError
from napari_frame.methods.sections import makes_volumes
from napari_frame.model import pixel_notice, unwrap
from napari_frame.plugin.commands.evidence import Checking
from napari_frame.plugin.commands.learn import Learning
from napari_frame.plugin.commands.synthesize import Synthesis, mixture
from napari_frame.plugin.layers.geometry import placement_of_axes, shape_of
from napari_frame.plugin.layers.models import holds_model, model_of
from napari_frame.plugin.layers.records import record_of
from napari_frame.plugin.notices import plain, show_failure
from .dialogs import ask_for_model_path
from .dock import Dock, unwrapped
from .forms import Table, plain_label, push_button, side_by_side, spin_box, with_button
from .inspector import Inspector
from .page import Page, SeedEdit
from .pickers import LayerPicker, could_guide, is_picture_or_phases, model_picker
from .pictures import feature_picture
from .plots import ComparisonPlot
from .rows import GuideRows, SourceRows
from .settings_forms import MethodForm
from .titles import method_title

#: The side that is first offered for a new texture, by its number of dimensions.
_DEFAULT_SIDE_PIXELS = {1: 1024, 2: 256, 3: 64}
#: The side of a feature's icon in the table.
_ICON_SIDE_PIXELS = 24
#: The width of a region's outline, as a share of the image's shorter side.
_OUTLINE_WIDTH_SHARE = 0.005


class LearnPage(Page):
    """The page that chooses an example to learn from, and the method and its settings."""

    title = action = "Learn"
    opening = (
        "Open an example of a texture and press Learn, or first draw the region to learn from."
    )

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self.source = SourceRows(viewer, "The example of the texture.", is_picture_or_phases)
        self.region = self.source.selection_picker(nothing="The whole layer")
        self.methods = MethodForm(viewer, self.source.picker)
        self.add_wide(self.source)
        help = "Drag a rectangle over the texture. Several may be drawn."
        self.draw = push_button("Draw region", self._draw_region, help)
        self.source.enable_with_image(self.draw)
        self.add(
            "Region",
            with_button(self.region, self.draw),
            "A Labels or Shapes layer that covers where to learn.",
        )
        self.guide = GuideRows(
            viewer, self.source, "A label map or another channel that the texture depends on."
        )
        self.guide.sketch.hide()
        self.add_wide(self.guide)
        self.seed = SeedEdit(self)
        self.add_wide(self.methods)

    def job(self) -> Learning:
        source, settings = self.source.read(*self.guide.chosen()), self.methods.form.settings()
        return Learning(source, self.region.layer, None, settings, self.seed.seed())

    def _draw_region(self) -> None:
        image, region = self.source.picker.required("image"), self.region.layer
        if not isinstance(region, Shapes):
            look = {"face_color": "transparent", "edge_color": "yellow", "opacity": 1}
            width = max(_OUTLINE_WIDTH_SHARE * min(shape_of(image)[-2:]), 1)
            placement = placement_of_axes(image, range(image.ndim)[-2:])
            region = self.viewer.add_shapes(
                name=f"{image.name} region", ndim=2, edge_width=width, **look, **placement
            )
        self.viewer.layers.selection.active = self.region.layer = region
        region.mode = "add_rectangle"


class SynthesizePage(Page):
    """The page that sets up a new texture, above a view of the chosen model's features."""

    title = action = "Synthesize"
    opening = "Choose a model and a size, and press Synthesize to draw a new texture."
    save_text = "Save result"

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self._ndim = 0
        help = "A layer made by Learn, or opened from a .frame file."
        self.model = self.add("Model", model_picker(viewer), help)
        help = "Write the model, with any that is mixed in, to a .frame file."
        self.save_model = self.add("", push_button("Save model", self._save), help)
        self.other = LayerPicker(viewer, holds_model, nothing="No other model")
        self.add("Mix with", self.other, "Draw one even texture that lies between the two.")
        self.share = QLabeledDoubleSlider(Qt.Orientation.Horizontal)
        self.share.setRange(0, 1)
        self.share.setValue(0.5)
        self.add("Its share", self.share, "From 0 for the first model to 1 for this one.")
        self.guide = self.add(
            "Guide",
            LayerPicker(viewer, could_guide, nothing="Choose or paint one"),
            "Says what goes where, as the example's guide did. In a mixture, paint with the labels "
            "1 and 2, or give an image that runs from black to white.",
        )
        self.volume = QCheckBox("From these sections")
        self.add("Volume", self.volume, "Make a volume whose sections look like the 2-D example.")
        self.sections = [LayerPicker(viewer, holds_model, nothing="The same model") for _ in "yx"]
        self.add("Across y", self.sections[0], "The model of the sections that span z and x.")
        self.add("Across x", self.sections[1], "The model of the sections that span z and y.")
        self.sides = [spin_box(1, 1_000_000, 1) for _ in range(3)]
        for side in self.sides:
            side.setButtonSymbols(QSpinBox.ButtonSymbols.NoButtons)
            side.setStyleSheet("QSpinBox { min-width: 40px; padding: 1px 2px }")
        self.size_row = side_by_side(*self.sides)
        self.add("Size", self.size_row, "In pixels: depth if any, height, and width.")
        self.tileable = QCheckBox("Opposite edges match")
        self.add("Tileable", self.tileable, "Make a texture that repeats without a seam.")
        self.seed = SeedEdit(self)

        self.inspector, self.description = Inspector(viewer), plain_label()
        help = "The gain is how wrong the model was about a feature before it was added."
        self.features = Table(["Chosen in this order", "Gain"], help)
        self.features.setIconSize(QSize(_ICON_SIDE_PIXELS, _ICON_SIDE_PIXELS))
        self.add_wide(self.inspector, self.features, self.description)

        self.features.chosen.connect(self._show_step)
        self.inspector.step.valueChanged.connect(self._choose_row)
        self.model.changed.connect(self._show_model)
        for signal in (self.volume.toggled, self.other.changed, self.guide.changed):
            signal.connect(self._show_rows)
        self._show_model()

    def job(self) -> Synthesis:
        model = self.model.required("model")
        guide = None if self.guide.isHidden() else self.guide.layer
        if guide is None and model_of(model).guide_kind:
            raise InputError("The model needs a guide. Choose a layer under Guide.")
        others = [picker.layer for picker in self.sections if not picker.isHidden()]
        models = [model, *(other or model for other in others)] if any(others) else model
        sides = [side.value() for side in self.sides[-self._ndim :]]
        shape, tileable = sides if guide is None else shape_of(guide), self.tileable.isChecked()
        return Synthesis(models, shape, tileable, self.seed.seed(), guide, *self._mixing())

    def _mixing(self) -> tuple[Layer | None, list[float] | None]:
        """Return the model that is mixed in and the weights of both models, or None and None."""
        share = round(self.share.value(), 2)
        return self.other.layer, None if self.other.layer is None else [round(1 - share, 2), share]

    def _show_step(self, row: int) -> None:
        self.inspector.step.setValue(row + 1)

    def _choose_row(self, step: int) -> None:
        self.features.choose(step - 1)

    def _save(self) -> None:
        layer = self.model.required("model")
        if path := ask_for_model_path(self, layer):
            try:
                model = mixture(layer, *self._mixing())
                model.save(path)
            except (InputError, OSError) as error:
                show_failure(error)
            else:
                show_info(plain(f"Saved {path}. {pixel_notice(model)}"))

    def _show_model(self) -> None:
        layer = self.model.layer
        self.save_model.setEnabled(layer is not None)
        for widget in (self.inspector, self.description, self.features):
            widget.setVisible(layer is not None)
        self._show_rows()
        if layer is None:
            return
        model = model_of(layer)
        features, errors = model.features, record_of(layer).get("errors", ())
        self.inspector.forget()
        self.inspector.show_features(features, errors, layer.data, model.interactions)
        channels = f" with {model.channels} channels" if model.channels > 1 else ""
        self.description.setText(
            f"{method_title(model.method)}, in {model.ndim}-D{channels}. {pixel_notice(model)}"
        )
        self.features.setVisible(bool(features))
        rows = [
            [f"{n}. {feature.name}", f"{feature.gain:.4g}"] for n, feature in enumerate(features, 1)
        ]
        for row, feature in zip(self.features.fill(rows), features, strict=True):
            if feature.picture is not None:
                row.setIcon(0, QIcon(feature_picture(feature.picture, _ICON_SIDE_PIXELS)))

    def _show_rows(self) -> None:
        """Show only the rows that apply to the chosen model.

        The size is hidden when a guide decides it. The volume's rows are shown only for a model
        that can make volumes.
        """
        model = None if self.model.layer is None else model_of(self.model.layer)
        is_mixed = self.other.layer is not None or bool(model and model.weights)
        guided = bool(model and model.guide_kind) or (is_mixed and self.guide.layer is not None)
        offers_volume = bool(model and makes_volumes(unwrap(model))) and not is_mixed
        is_volume = offers_volume and self.volume.isChecked()
        self.reveal(self.guide, guided or is_mixed)
        self.reveal(self.share, self.other.layer is not None)
        self.reveal(self.size_row, not guided)
        self.reveal(self.volume, offers_volume)
        for picker in self.sections:
            self.reveal(picker, is_volume)
        ndim = model.ndim if model else 2
        self._offer_sides(3 if is_volume else ndim)

    def _offer_sides(self, ndim: int) -> None:
        if ndim != self._ndim:
            self._ndim = ndim
            for place, side in enumerate(reversed(self.sides)):
                side.setVisible(place < ndim)
                side.setValue(_DEFAULT_SIDE_PIXELS[ndim])


class CheckPage(Page):
    """The page that compares each feature of a model's texture with the model's example."""

    title = action = "Check"
    opening = "Press Check to see whether the model's texture matches its example."
    replaces_results = True

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self._comparisons: tuple[Comparison, ...] = ()
        self.model = self.add("Model", model_picker(viewer), "The model to check.")
        self.source = SourceRows(
            viewer, "The example that the model was learnt from.", is_picture_or_phases
        )
        self.region = self.source.selection_picker(nothing="The whole layer")
        self.plot = ComparisonPlot(viewer)
        self.table = Table(
            ["Feature", "Synthesized", "Pieces"],
            "How far the histogram is from the observed one, from 0 to 2: on the synthesized "
            "texture, and on pieces of the example itself. Click a row to plot it.",
        )
        self.add_wide(self.source)
        self.add("Region", self.region, "Where the model was learnt.")
        self.seed = SeedEdit(self)
        self.add_wide(self.plot, self.table)
        self.table.chosen.connect(self._plot)
        self.model.changed.connect(self._turn_to_example)
        self._turn_to_example()

    def job(self) -> Checking:
        model = self.model.required("model")
        return Checking(self.source.read(), model, self.region.layer, self.seed.seed())

    def show_result(self, layers: list[Layer]) -> None:
        self._show(record_of(layers[0])["comparisons"])

    def _plot(self, row: int) -> None:
        self.plot.show_comparison(self._comparisons[row])

    def _turn_to_example(self) -> None:
        record = {} if self.model.layer is None else record_of(self.model.layer)
        if "image" in record:
            self.source.turn_to(record)
            self.region.turn_to(record["region"])
        self._show(())

    def _show(self, comparisons: tuple[Comparison, ...]) -> None:
        """List the comparisons in the table, and choose the feature that fits worst."""
        self._comparisons = comparisons
        self.table.fill([[c.name, f"{c.distance:.2f}", f"{c.variation:.2f}"] for c in comparisons])
        for widget in (self.plot, self.table):
            widget.setVisible(bool(comparisons))
        if comparisons:
            excess = [comparison.distance - comparison.variation for comparison in comparisons]
            self.table.choose(excess.index(max(excess)))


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
