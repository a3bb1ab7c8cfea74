"""Running the command on small files, for the tests of formats."""

import numpy as np
from PIL import Image
from textures import box, micrograph

from napari_frame.cli.main import main

SHAPE = (64, 80)
HOLE = np.roll(box(SHAPE, 16), (-9, 7), (0, 1))
#: No pixel is 0, so that 0 can stand for damage.
GREY = micrograph(SHAPE) + 1
BYTES = (GREY >> 4).astype(np.uint8)
RGB = np.dstack([BYTES, BYTES[::-1], BYTES[:, ::-1]])
LABELS = np.uint8([1, 4, 9])[np.digitize(GREY, [1800, 2200])]
QUICK = "--set scales=1 --set pursuit.max_features=0"
#: The fastest fill, for tests of how a file is laid out rather than of the texture in it.
NOISE = "--method iid"


def planes(*leading):
    """Unrelated planes, of shape (*leading, *SHAPE)."""
    count = int(np.prod(leading))
    return np.reshape([micrograph(SHAPE, seed) + 1 for seed in range(count)], (*leading, *SHAPE))


def damaged(image, hole=HOLE):
    """Return the image with 0 in the hole. A short last axis holds colours."""
    hole = hole[..., None] if image.shape[-1] <= 4 else hole
    return np.where(hole, np.zeros((), image.dtype), image)


def inpaint(source, target, flags=QUICK, mask=HOLE):
    """Return the exit status. The mask is an array, a file's name or None."""
    if isinstance(mask, np.ndarray):
        Image.fromarray(mask).save(mask := "hole.png")
    paths = [source, mask] if mask else [source]
    return main(["inpaint", *paths, "-o", target, "--seed=7", "--quiet", *flags.split()])


def assert_repaired(after, truth, hole=HOLE):
    """Each plane is the same outside the hole, and has texture like the truth's in it."""
    assert (after.shape, after.dtype.name) == (truth.shape, truth.dtype.name)
    if truth.shape[-1] <= 4:
        after, truth = np.moveaxis(after, -1, 0), np.moveaxis(truth, -1, 0)
    np.testing.assert_array_equal(after[..., ~hole], truth[..., ~hole])
    inside, outside = after[..., hole].astype(float), truth[..., ~hole].astype(float)
    assert (np.abs(inside.mean(-1) - outside.mean(-1)) < 1.5 * outside.std(-1)).all()
    assert (inside.std(-1) > 0.25 * outside.std(-1)).all()


def is_record(text, count=256):
    """Return whether a text has the history of a `QUICK` fill. `HOLE` has 256 pixels."""
    return all(
        part in text for part in ("napari-frame 0.", f"filled {count} pixels", "seed=7", "scales")
    )
