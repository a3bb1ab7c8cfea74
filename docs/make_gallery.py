"""Make the pictures of the README and of the models' page, from the images in scikit-image's wheel.

python docs/make_gallery.py
"""

from collections import defaultdict
from operator import attrgetter
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage
from skimage import color, data, draw

import napari_frame as nf
from napari_frame.hints import Array

IMAGES = Path(__file__).parent / "images"
SIDE = 256
#: The ends of some lines along the mortar of the bricks, as row, column, row, column.
STROKES = (
    (30, 92, 225, 92), (30, 126, 225, 129), (30, 160, 225, 169),
    (107, 60, 107, 92), (135, 165, 135, 198), (140, 92, 140, 127), (110, 128, 110, 164),
)  # fmt: skip


def save(rows: list[list[Array]], name: str) -> None:
    """Lay pictures out in rows, with white gaps."""
    coloured = [[p if p.ndim == 3 else color.gray2rgb(p) for p in row] for row in rows]
    framed = [
        [np.pad(p, [(2, 2), (2, 2), (0, 0)], constant_values=255) for p in row] for row in coloured
    ]
    Image.fromarray(np.vstack([np.hstack(row) for row in framed])).save(IMAGES / name, quality=92)


def stages() -> None:
    """Draw one hole, among dead pixels, after each stage of the default method."""
    image = data.gravel()[-SIDE:, :SIDE]
    mask = np.random.default_rng(0).random(image.shape) < 0.02
    mask[draw.disk((128, 128), 36)] = True
    reports: list[nf.Report] = []
    filled = nf.inpaint(image, mask, rng=0, progress=reports.append)
    previews = defaultdict(list)
    for report in filter(attrgetter("has_preview"), reports):
        previews[report.stage].append(report.preview)
    patches = previews["Placing real patches"]
    pictures = {
        "The mask": image * ~mask,
        "Gaussian textons, then kriging": previews["Continuing the spectrum"][0],
        "Real patches: a quarter size": patches[-3],
        "Real patches: half size": patches[-2],
        "Full size, and the histogram": filled,
    }
    figure = Figure((11, 2.5), layout="constrained")
    for (title, picture), axis in zip(pictures.items(), figure.subplots(1, 5), strict=True):
        axis.imshow(picture[64:192, 64:192], "gray", vmin=0, vmax=255, interpolation="nearest")
        axis.set_title(title, fontsize=10)
        axis.set_axis_off()
    figure.savefig(IMAGES / "stages.jpg", dpi=120, pil_kwargs={"quality": 92})


def guides() -> None:
    """Draw the three uses of a guide, each as what is given, the guide, and the result."""
    rows, columns = np.indices((SIDE, SIDE))
    hole = np.hypot(rows - 128, columns - 128) < 56
    tissue = data.immunohistochemistry()
    red, green, _ = np.moveaxis(tissue[:SIDE, -SIDE:], -1, 0)
    by_channel = [red * ~hole, green, nf.inpaint(red, hole, guide=green, rng=0)]

    wall, sketch = data.brick()[128:384, 128:384], np.zeros((SIDE, SIDE), bool)
    for ends in STROKES:
        sketch[draw.line(*ends)] = True
    sketch = ndimage.distance_transform_edt(~sketch) < 2.3
    by_sketch = [wall * ~hole, sketch * np.uint8(255), nf.inpaint(wall, hole, guide=sketch, rng=0)]

    stained = ndimage.gaussian_filter(color.rgb2hed(tissue)[..., 2], 5) > 0.04
    model = nf.learn(tissue, guide=stained, channel_axis=-1, rng=0)
    new = np.sin(np.hypot(rows - 150, columns - 110) / 14) > -0.2
    made = nf.synthesize(model, SIDE, guide=new, rng=0)
    by_numbers = [tissue[128:384, 128:384], new * np.uint8(255), made]
    save([by_channel, by_sketch, by_numbers], "guides.jpg")


def main() -> None:
    images = [data.gravel(), data.immunohistochemistry(), data.brick(), data.grass()]
    examples = [(image[-SIDE:, :SIDE], -1 if image.ndim == 3 else None) for image in images]
    mask = np.zeros((SIDE, SIDE), bool)
    mask[draw.line(10, 150, 245, 230)] = True
    mask = ndimage.binary_dilation(mask, iterations=5)
    mask[draw.disk((128, 85), 34)] = True
    damaged = [
        np.where(mask if axis is None else mask[..., None], 0, image) for image, axis in examples
    ]
    filled = [nf.inpaint(image, mask, channel_axis=axis, rng=0) for image, axis in examples]
    save([damaged, filled], "before-and-after.jpg")
    made = [
        nf.synthesize(nf.learn(image, channel_axis=axis, rng=0), SIDE, rng=0)
        for image, axis in examples
    ]
    save([[image for image, _ in examples], made], "gallery.jpg")
    stages()
    guides()


if __name__ == "__main__":
    main()
