"""Watching a model being learnt."""

from collections.abc import Sequence

from napari.components import ViewerModel
from superqt.utils import qthrottled

from napari_frame.plugin.widgets.inspector import Inspector
from napari_frame.progress import Report

#: The time between two drawings, in milliseconds. Each one holds up the learning a little.
_REST = 400


class Monitor(Inspector):
    """Shows the newest report that has features. Those in between them have none."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self._report: Report | None = None
        self._draw_soon = qthrottled(self._draw, timeout=_REST)

    @property
    def active(self) -> bool:
        """Whether the running job has reported any features."""
        return self._report is not None

    def follow(self, reports: Sequence[Report]) -> None:
        """Take in the newest reports."""
        if fitted := [report for report in reports if report.features]:
            self._report = fitted[-1]
            self._draw_soon()

    def stop(self) -> None:
        """Be ready for another job."""
        self._report = None
        self.forget()

    def _draw(self) -> None:
        if (report := self._report) is not None:
            self.show_features(report.features, report.errors, report.preview)
