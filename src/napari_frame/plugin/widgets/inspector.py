"""Widgets that show a model's features in the order of their choice, during learning and after."""

from collections.abc import Sequence

from napari.components import ViewerModel
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtGui import QPixmap
from qtpy.QtWidgets import QLabel, QSlider, QVBoxLayout, QWidget
from superqt.utils import qthrottled

from napari_frame.features import Feature
from napari_frame.hints import Array, Floats
from napari_frame.progress import Report
from .forms import Form, plain_label, side_by_side
from .pictures import feature_picture, interaction_picture, is_clique, sample_picture
from .plots import FeaturePlot

#: The side of each small picture.
_PICTURE_SIDE_PIXELS = 96
#: The shortest time between two redraws. Each redraw holds up the learning a little.
_REDRAW_INTERVAL_MS = 400


class Tile(QWidget):
    """A picture above its caption. The tile is hidden while it has no picture."""

    def __init__(self, help: str) -> None:
        super().__init__()
        self.picture, self.caption = QLabel(), plain_label()
        self.setToolTip(help)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        for label in (self.picture, self.caption):
            label.setAlignment(Qt.AlignmentFlag.AlignCenter)
            column.addWidget(label)

    def display(self, picture: QPixmap | None, caption: str) -> None:
        """Replace the picture and the caption."""
        self.setVisible(picture is not None)
        self.picture.setPixmap(picture or QPixmap())
        self.caption.setText(caption)


class Inspector(Form):
    """A slider through the chosen features, with the sample, the picture and the plots of each."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._features: Sequence[Feature] = ()
        self._errors: Sequence[float] = ()
        self._sample: Array | None = None
        self.step = QSlider(Qt.Orientation.Horizontal)
        self.step.setPageStep(1)
        self.title = plain_label()
        self.sample = Tile("A texture from the model.")
        self.feature = Tile("A filter's weights, or the pixels that a clique compares.")
        self.interactions = Tile("How much a pair of pixels tells, by their offset. White is most.")
        self.plot = FeaturePlot(viewer)
        self.add("Step", self.step, "Go through the features in the order of their choice.")
        self.add_wide(
            self.title, side_by_side(self.sample, self.feature, self.interactions), self.plot
        )
        self.step.valueChanged.connect(self._show_step)

    def show_features(
        self,
        features: Sequence[Feature],
        errors: Sequence[float],
        sample: Array | None,
        interactions: Floats | None = None,
    ) -> None:
        """Show a model's features. `sample` is shown for any feature that has no sample itself.

        The slider stays on the newest feature, unless the user has moved it back.
        """
        is_at_newest = self.step.value() == self.step.maximum() or not self._features
        self._features, self._errors, self._sample = features, errors, sample
        with QSignalBlocker(self.step):
            self.step.setRange(1, max(len(features), 1))
            self.step.setValue(len(features) if is_at_newest else self.step.value())
        self.reveal(self.step, len(features) > 1)
        for widget in (self.title, self.plot):
            widget.setVisible(bool(features))
        strengths = None
        if interactions is not None:
            strengths = interaction_picture(interactions, _PICTURE_SIDE_PIXELS)
        self.interactions.display(strengths, "Interactions")
        self._show_step()

    def forget(self) -> None:
        """Drop the features, so that the slider starts at the last step of the next model."""
        self._features = ()

    def _show_step(self) -> None:
        step, sample, caption, weights = self.step.value(), self._sample, "Sample", None
        if self._features:
            feature = self._features[step - 1]
            self.title.setText(f"{step} of {len(self._features)}: {feature.name}")
            self.plot.show_feature(feature, self._errors)
            weights = feature.picture
            if feature.sample is not None:
                sample, caption = feature.sample, f"After step {step}"
        self.sample.display(
            None if sample is None else sample_picture(sample, _PICTURE_SIDE_PIXELS), caption
        )
        if weights is None:
            self.feature.display(None, "")
        else:
            kind = "Clique" if is_clique(weights) else "Filter"
            self.feature.display(feature_picture(weights, _PICTURE_SIDE_PIXELS), kind)


class Monitor(Inspector):
    """An inspector for a running job, which shows the newest report that has any features."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self._report: Report | None = None
        self._draw_soon = qthrottled(self._draw, timeout=_REDRAW_INTERVAL_MS)

    @property
    def active(self) -> bool:
        """Whether the running job has reported any features."""
        return self._report is not None

    def follow(self, reports: Sequence[Report]) -> None:
        """Take in the newest reports."""
        if with_features := [report for report in reports if report.features]:
            self._report = with_features[-1]
            self._draw_soon()

    def stop(self) -> None:
        """Drop the job's report and features, ready for another job."""
        self._report = None
        self.forget()

    def _draw(self) -> None:
        if (report := self._report) is not None:
            self.show_features(report.features, report.errors, report.preview)
