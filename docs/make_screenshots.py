"""Make the pictures in docs/images from the real docks, in a 1440 x 900 window.

Run it from the root of the project, with ``xvfb-run -a -s "-screen 0 1440x900x24"`` in front
where there is no display:

    .venv/bin/python docs/make_screenshots.py
"""

import contextlib
import os
import sys
import tempfile
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""  # Neither read nor change the user's own preferences.
sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))

import napari
import numpy as np
import tifffile
from gestures import drag, let_go, wait, wait_for
from PIL import Image
from scipy import ndimage
from skimage import data, draw

from napari_frame.plugin.samples import damaged_gravel
from napari_frame.plugin.widgets.dock import Dock
from napari_frame.plugin.widgets.page import SeedEdit

IMAGES = Path(__file__).parent / "images"
PHASE_COLOURS = {1: "steelblue", 2: "gold", None: "transparent"}


def open_dock(name: str, sample: str | None = None) -> Dock:
    viewer = napari.Viewer()
    viewer.window.resize(1440, 900)
    if sample is not None:
        viewer.open_sample("napari-frame", sample)
    dock = viewer.window.add_plugin_dock_widget("napari-frame", name)[1].dock()
    for seed in dock.findChildren(SeedEdit):
        seed.setText("1")
    return dock


def run(dock: Dock) -> None:
    dock.button.click()
    wait_for(dock)


def learn_and_synthesize(dock: Dock, side: int) -> None:
    run(dock)
    for box in dock.pages[1].sides:
        box.setValue(side)
    run(dock)


def shoot(dock: Dock, name: str, theme: str, direction: tuple[float, ...] | None = None) -> None:
    """Save the window as NAME-THEME.png. In 3-D, the camera looks along `direction`."""
    dock.viewer.theme = theme
    wait(300)
    dock.viewer.reset_view()
    if direction:
        dock.viewer.scene.camera.set_view_direction(direction)
        dock.viewer.scene.camera.zoom *= 0.9
    wait(300)
    dock.viewer.screenshot(str(IMAGES / f"{name}-{theme}.png"), canvas_only=False, flash=False)


def inpainting() -> Dock:
    dock = open_dock("Inpaint", "damaged_gravel")
    shoot(dock, "mask", "light")
    run(dock)
    shoot(dock, "inpaint", "dark")
    dock.history.undo.click()
    del dock.viewer.layers[-1]
    dock.turn_to(dock.pages[1])
    run(dock)
    shoot(dock, "defects", "dark")
    return dock


def folder() -> Dock:
    """Frames of one camera with the same dust, of which one is repaired by hand."""
    dock, (image, mask) = open_dock("Inpaint"), (layer[0] for layer in damaged_gravel())
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        Path("frames").mkdir()
        for number in range(4):
            frame = np.where(mask, image, np.rot90(data.gravel()[:320, :320], number))
            tifffile.imwrite(f"frames/frame {number}.tif", frame)
        dock.viewer.open("frames/frame 0.tif", plugin="napari-frame")
        dock.viewer.add_labels(mask, name="dust")
        run(dock)
        dock.turn_to(dock.pages[4])
        dock.page.source.setText("frames")
        dock.page.target.setText("repaired")
        run(dock)
        dock.status.setText(dock.status.text().replace(f"{scratch}/", ""))
        shoot(dock, "folder", "light")
    return dock


def cross_validation() -> Dock:
    dock = open_dock("Inpaint", "damaged_gravel")
    dock.tabs.setCurrentIndex(3)
    run(dock)
    shoot(dock, "test", "light")
    return dock


def healing() -> Dock:
    """Also the loop at the top of the README: a stroke, its repair, and the next stroke."""
    dock = open_dock("Inpaint", "damaged_gravel")
    viewer, frames = dock.viewer, []
    del viewer.layers[1]
    dock.heal.switch.click()
    wait_for(dock)
    viewer.reset_view()
    scratch = np.transpose(draw.bezier_curve(35, 50, 60, 190, 175, 290, weight=1))
    scratch = scratch[np.argsort(scratch[:, 1])][np.linspace(0, len(scratch) - 1, 12).astype(int)]
    speck, blot = [(255, 249), (255, 251)], [(206, 111), (224, 79)]
    frames.append(viewer.screenshot(canvas_only=False, flash=False))
    for brush_size, points in [(15, scratch), (34, speck), (68, blot)]:
        dock.heal.size_box.setValue(brush_size)
        drag(viewer, *points)
        frames.append(viewer.screenshot(canvas_only=False, flash=False))
        let_go(viewer, points[-1])
        wait_for(dock)
        wait(100)
        frames.append(viewer.screenshot(canvas_only=False, flash=False))
    first, *rest = (Image.fromarray(frame[..., :3]) for frame in frames)
    durations_ms = [900] * len(rest) + [2500]
    first.save(
        IMAGES / "heal.gif", save_all=True, append_images=rest, duration=durations_ms, loop=0
    )
    dock.history.outline.setChecked(True)
    shoot(dock, "heal", "light")
    return dock


def synthesis() -> Dock:
    dock = open_dock("Learn and synthesize", "grass")
    shoot(dock, "learn", "light")
    learn_and_synthesize(dock, 512)
    shoot(dock, "synthesize", "dark")
    dock.tabs.setCurrentIndex(2)
    run(dock)
    shoot(dock, "check", "light")
    return dock


def steps() -> Dock:
    """The features of a FRAME model, in the order in which they were chosen."""
    dock = open_dock("Learn and synthesize")
    dock.viewer.add_image(data.gravel()[:128, :128], name="gravel")
    methods = dock.pages[0].methods
    methods.method = "frame"
    methods.form.editors["pursuit.max_features"].widget.setValue(4)
    run(dock)
    shoot(dock, "steps", "dark")
    return dock


def phases() -> Dock:
    dock = open_dock("Learn and synthesize")
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 3)
    dock.viewer.add_labels(1 + np.digitize(field, [-0.04, 0.04]), name="phases", opacity=1)
    dock.pages[0].methods.form.editors["rounds"].widget.setValue(3)
    learn_and_synthesize(dock, 128)
    shoot(dock, "phases", "light")
    return dock


def volume() -> Dock:
    """A section of coated spheres, and the volume that is made from it."""
    dock = open_dock("Learn and synthesize")
    viewer, (learning, drawing, _) = dock.viewer, dock.pages
    distances = ndimage.distance_transform_edt(
        np.random.default_rng(0).random((32, 192, 192)) > 2e-4
    )
    section = np.digitize(distances[16], [8, 10.5]).astype(np.uint8) + 1
    viewer.add_labels(section, name="section", opacity=1, colormap=PHASE_COLOURS)
    learning.methods.form.editors["rounds"].widget.setValue(0)
    run(dock)
    dock.turn_to(drawing)
    drawing.volume.click()
    for box in drawing.sides:
        box.setValue(128)
    run(dock)
    viewer.dims.ndisplay = 3
    viewer.layers[-1].iso_gradient_mode = "smooth"
    viewer.layers[-1].affine = np.eye(4)
    viewer.layers[-1].translate = (-64, 240, 32)  # Below the section.
    shoot(dock, "volume", "dark", direction=(-1, 0.35, -0.45))
    return dock


def segmentation() -> Dock:
    dock = open_dock("Segment textures")
    textures = [texture()[:320, :128] for texture in (data.brick, data.grass, data.gravel)]
    dock.viewer.add_image(np.hstack(textures), name="mosaic")
    for left in (0, 128, 256):
        dock.pages[0].new_texture.click()
        strokes = dock.viewer.layers.selection.active
        for point in np.linspace((40, left + 35), (280, left + 93)):
            strokes.paint(point, strokes.selected_label)
    run(dock)
    shoot(dock, "segment", "light")
    return dock


def main() -> None:
    for scene in (
        healing,
        inpainting,
        folder,
        cross_validation,
        synthesis,
        steps,
        phases,
        volume,
        segmentation,
    ):
        scene().viewer.close()


if __name__ == "__main__":
    main()
