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


def mixtures() -> None:
    """Draw five even steps from one texture to another, above a ramp from one to the other."""
    parts = [nf.learn(image[-SIDE:, :SIDE], rng=0) for image in (data.brick(), data.gravel())]
    shares = np.linspace(0, 1, 5)
    steps = [nf.synthesize(nf.mix(parts, [1 - share, share]), 200, rng=0) for share in shares]
    ramp = np.tile(np.linspace(0, 1, 5 * 204 - 4), (200, 1))
    save([steps, [nf.synthesize(nf.mix(parts), ramp.shape, guide=ramp, rng=0)]], "mixtures.jpg")


def weave() -> Array:
    """Return a made-up plain weave, whose threads vary in brightness along their length."""
    rng = np.random.default_rng(0)
    rows, columns = np.indices((SIDE, SIDE)) * np.pi / 13.3
    over = np.sin(rows) * np.sin(columns)
    warp, weft = np.abs(np.sin(columns)) * (1 + over / 2), np.abs(np.sin(rows)) * (1 - over / 2)
    fibres = [ndimage.gaussian_filter(rng.normal(size=over.shape), s) for s in [(5, 0.6), (0.6, 5)]]
    cloth = np.where(warp > weft, warp * (1 + fibres[0]), 0.7 * weft * (1 + fibres[1]))
    return (20 + 140 * cloth).clip(0, 255).astype(np.uint8)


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
    examples.append((weave(), None))
    made = [
        nf.synthesize(nf.learn(image, channel_axis=axis, rng=0), SIDE, rng=0)
        for image, axis in examples
    ]
    save([[image for image, _ in examples], made], "gallery.jpg")
    stages()
    guides()
    mixtures()


if __name__ == "__main__":
    main()
