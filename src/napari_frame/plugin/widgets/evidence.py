"""The page that checks a model against its example."""

from napari.components import ViewerModel
from napari.layers import Layer

from napari_frame.jobs.evidence import Comparison
from napari_frame.plugin.jobs.evidence import Checking
from napari_frame.plugin.layers.results import record_of
from napari_frame.plugin.widgets.forms import Table, plain_label
from napari_frame.plugin.widgets.page import Page, SeedEdit, SourceRows
from napari_frame.plugin.widgets.pickers import model_picker
from napari_frame.plugin.widgets.plots import ComparisonPlot


class CheckPage(Page):
    """A model and its example, above how each feature compares."""

    action = "Check"

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self._comparisons: tuple[Comparison, ...] = ()
        self.model = model_picker(viewer)
        self.source = SourceRows(viewer, "The example that the model was learnt from.", labels=True)
        self.region = self.source.selection_picker(nothing="The whole layer")
        self.hint = plain_label("Does the model's texture match its example? Press Check.")
        self.plot = ComparisonPlot(viewer)
        self.table = Table(
            ["Feature", "Synthesized", "Pieces"],
            "How far the histogram is from the observed one, from 0 to 2: on the synthesized "
            "texture, and on pieces of the example itself. Click a row to plot it.",
        )
        self.add("Model", self.model, "The model to check.")
        self.add_wide(self.source)
        self.add("Region", self.region, "Where the model was learnt.")
        self.seed = SeedEdit(self)
        for widget in (self.hint, self.plot, self.table):
            self.add_wide(widget)
        self.table.chosen.connect(lambda row: self.plot.show_comparison(self._comparisons[row]))
        self.model.changed.connect(self._turn_to_example)
        self._turn_to_example()

    def job(self) -> Checking:
        return Checking(
            self.viewer,
            self.model.required("model"),
            self.source.layers(),
            self.region.layer,
            scope=self.source.scope(),
            seed=self.seed.seed(),
        )

    def show_result(self, layers: list[Layer]) -> None:
        self._show(record_of(layers[0])["comparisons"])

    def _turn_to_example(self) -> None:
        record = {} if self.model.layer is None else record_of(self.model.layer)
        if "image" in record:
            self.source.turn_to(record)
            self.region.turn_to(record["region"])
        self._show(())

    def _show(self, comparisons: tuple[Comparison, ...]) -> None:
        """Start at the feature that fits worst."""
        self._comparisons = comparisons
        self.table.fill([[c.name, f"{c.distance:.2f}", f"{c.variation:.2f}"] for c in comparisons])
        self.hint.setVisible(not comparisons)
        for widget in (self.plot, self.table):
            widget.setVisible(bool(comparisons))
        if comparisons:
            excess = [each.distance - each.variation for each in comparisons]
            self.table.choose(excess.index(max(excess)))
