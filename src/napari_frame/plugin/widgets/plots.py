"""Plots of histograms, potentials and errors, in the colours of napari's theme."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.components import ViewerModel
from napari.utils.theme import get_theme
from qtpy.QtWidgets import QSizePolicy

from napari_frame.analysis.checking import Comparison
from napari_frame.features import Feature
from napari_frame.hints import Array, Floats

#: The blue of the example's curves. Both colours are legible on dark and on light themes.
_OBSERVED_COLOUR = "#3d9be0"
#: The orange of the model's curves, which colour-blind readers can tell from the blue.
_SYNTHESIZED_COLOUR = "#e8861a"
#: A histogram with more bins is drawn as the means of neighbouring ones.
_MAX_DRAWN_BINS = 256
#: The height of one row of plots.
_ROW_HEIGHT_PIXELS = 105
#: The size of the tick labels and of the legend's text.
_FONT_SIZE_POINTS = 8
#: matplotlib's options for a compact legend that fits beside the plot's title.
_LEGEND_OPTIONS: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 3}
_LEGEND_OPTIONS |= {"frameon": False, "borderpad": 0, "borderaxespad": 0.3, "handlelength": 1}
_LEGEND_OPTIONS |= {"handletextpad": 0.4, "columnspacing": 0.8}


class Plot(FigureCanvasQTAgg):
    """Rows of named axes that follow the theme. Their artists are made once, and given new data."""

    def __init__(self, viewer: ViewerModel, rows: list[list[str]], row_height: int) -> None:
        super().__init__(Figure(dpi=96))
        self._viewer = viewer
        mosaic: Any = rows
        height = row_height * len(rows)
        # Fixed margins: a layout engine would double the cost of each live redraw.
        margins = {"left": 0.12, "right": 0.97, "top": 1 - 20 / height, "bottom": 20 / height}
        self.axes: dict[str, Axes] = self.figure.subplot_mosaic(
            mosaic, gridspec_kw={"hspace": 0.7, "wspace": 0.35, **margins}
        )
        for axes in self.axes.values():
            axes.spines[["top", "right"]].set_visible(False)
            axes.locator_params(nbins=3)
        self.setFixedHeight(height)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        histogram_axes = self.axes["Histogram"]
        (self.observed,) = histogram_axes.step(
            [], [], _OBSERVED_COLOUR, where="mid", label="observed", lw=2
        )
        (self.synthesized,) = histogram_axes.step(
            [], [], _SYNTHESIZED_COLOUR, where="mid", label="synthesized", lw=1.2
        )
        viewer.events.theme.connect(self._redraw)

    def wheelEvent(self, event: Any) -> None:
        """Let the wheel scroll the dock."""
        event.ignore()

    def _redraw(self) -> None:
        theme = get_theme(self._viewer.theme)
        text_colour, background = theme.text.as_hex(), theme.background.as_hex()
        self.figure.set_facecolor(background)
        for title, axes in self.axes.items():
            axes.set_facecolor(background)
            axes.set_title(
                title, loc="left", color=text_colour, fontsize=_FONT_SIZE_POINTS + 1, pad=4
            )
            axes.tick_params(colors=text_colour, labelsize=_FONT_SIZE_POINTS, length=2, pad=2)
            axes.spines[:].set_color(theme.secondary.as_hex())
            axes.relim()
            axes.autoscale_view()
        self.axes["Histogram"].legend(
            labelcolor=text_colour, fontsize=_FONT_SIZE_POINTS, **_LEGEND_OPTIONS
        )
        self.draw_idle()


class FeaturePlot(Plot):
    """One feature's histograms and potential, and the model's error by sweep."""

    def __init__(self, viewer: ViewerModel) -> None:
        rows = [["Histogram", "Histogram"], ["Potential", "Error by sweep"]]
        super().__init__(viewer, rows, _ROW_HEIGHT_PIXELS)
        self._grid: Any = self.axes["Histogram"].get_gridspec()
        (self.potential,) = self.axes["Potential"].step(
            [], [], _SYNTHESIZED_COLOUR, where="mid", lw=1.2
        )
        (self.errors,) = self.axes["Error by sweep"].plot([], [], _SYNTHESIZED_COLOUR, lw=1.2)

    def show_feature(self, feature: Feature, errors: Sequence[float]) -> None:
        """Replace the curves. Axes that would be empty are left out."""
        centres, synthesized = feature.observed.centres, feature.made
        self.observed.set_data(*_curve(centres, feature.observed.shares))
        self.synthesized.set_data(
            *_curve(centres, None if synthesized is None else synthesized.shares)
        )
        self.potential.set_data(*_curve(centres, feature.potential))
        self.errors.set_data(np.arange(1, len(errors) + 1), np.array(errors))
        self.axes["Potential"].set_visible(feature.potential is not None)
        self.axes["Error by sweep"].set_visible(bool(errors))
        is_histogram_alone = feature.potential is None and not errors
        self.axes["Histogram"].set_subplotspec(
            self._grid[:, :] if is_histogram_alone else self._grid[0, :]
        )
        self._redraw()


class ComparisonPlot(Plot):
    """The observed and synthesized histograms, over the range that pieces of the example span."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer, [["Histogram"]], 3 * _ROW_HEIGHT_PIXELS // 2)
        self.band = self.axes["Histogram"].stairs(
            [0], fill=True, color=_OBSERVED_COLOUR, alpha=0.3, lw=0, label="pieces"
        )

    def show_comparison(self, comparison: Comparison) -> None:
        """Replace the curves."""
        centres, edges = comparison.observed.centres, comparison.observed.edges
        self.observed.set_data(*_curve(centres, comparison.observed.shares))
        self.synthesized.set_data(*_curve(centres, comparison.made.shares))
        low, high = (_curve(centres, shares)[1] for shares in comparison.band)
        self.band.set_data(high, edges[[*_group_starts(len(centres)), -1]], low)
        self._redraw()


def _group_starts(bins: int) -> Array:
    """Return the index of the first bin in each group of bins that is drawn as one."""
    return np.arange(0, bins, -(-bins // _MAX_DRAWN_BINS))


def _curve(centres: Floats, values: Floats | None) -> Floats:
    """Return a curve's x and y as two rows, averaged over groups of bins. None gives no curve."""
    if values is None:
        return np.empty((2, 0))
    starts = _group_starts(len(centres))
    sums = np.add.reduceat(np.stack([centres, values]), starts, axis=1)
    return sums / np.diff(starts, append=len(centres))
