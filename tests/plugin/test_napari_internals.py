"""The private or undocumented parts of napari that the docks rely on.

A failure here means that a new napari has changed one of them. Each test names the code to adapt.
"""

import inspect

import numpy as np
from napari.components import ViewerModel
from napari.qt.threading import create_worker
from npe2 import PluginManifest
from qtpy.QtWidgets import QWidget

from napari_frame.plugin import builtin_writers
from napari_frame.plugin.widgets.dock import canvas_of, unwrapped


def test_the_viewer_that_napari_gives_a_dock_unwraps_to_the_real_one(open_dock):
    viewer, dock = open_dock("Segment textures")
    layer = viewer.add_image(np.zeros((8, 8)))
    advice = "napari's viewer proxy no longer unwraps. Adapt `unwrapped` in widgets/dock.py."
    assert dock.viewer is viewer, advice
    assert dock.viewer.layers[0] is layer, advice


def test_a_viewer_that_is_no_proxy_is_left_as_it_is():
    viewer = ViewerModel()
    assert unwrapped(viewer) is viewer


def test_the_first_opengl_widget_in_the_window_is_the_canvas(make_napari_viewer, qtbot):
    viewer, widget = make_napari_viewer(), QWidget()
    viewer.window.add_dock_widget(widget)
    assert canvas_of(widget) is viewer.window._qt_viewer.canvas.native, (
        "The canvas is not found. Adapt `canvas_of` in widgets/dock.py."
    )


def test_a_worker_can_be_created_without_starting_it():
    assert "_start_thread" in inspect.signature(create_worker).parameters, (
        "`create_worker` has lost `_start_thread`. Adapt `Run` in worker.py."
    )


def test_the_built_in_writers_have_the_commands_that_are_wrapped():
    contributions = PluginManifest.from_distribution("napari").contributions
    commands = {writer.command for writer in contributions.writers}
    assert set(builtin_writers._WRITER_COMMANDS) <= commands, (
        "napari has renamed its writers. Adapt `_WRITER_COMMANDS` in builtin_writers.py."
    )
