"""Images larger than memory.

python benchmarks/large.py
"""

import tempfile
from pathlib import Path

import dask
import numpy as np
import zarr
from common import peak_memory, timed
from dask.callbacks import Callback
from skimage import data, draw

import napari_frame as nf

CHUNK = 1024
GRAVEL = np.tile(data.gravel().astype(np.uint16) * 257, (2, 2))


def fill(folder: Path, side: int, holes: int) -> None:
    """Fill holes in a zarr. Only the chunks with a hole are stored, and the others read as 0."""
    options = {"shape": (side, side), "chunks": (CHUNK, CHUNK), "overwrite": True}
    image = zarr.create_array(folder / "image.zarr", dtype="u2", **options)
    mask = zarr.create_array(folder / "mask.zarr", dtype="u1", **options)
    hole = np.zeros((CHUNK, CHUNK), np.uint8)
    hole[draw.disk((500, 500), 36)] = 1
    across = side // CHUNK
    places = [
        divmod(int(i), across) for i in np.random.default_rng(0).choice(across**2, holes, False)
    ]
    for place in places:
        image.blocks[place], mask.blocks[place] = GRAVEL * (1 - hole), hole
    filled, planning = timed(lambda: nf.inpaint(image, mask, rng=0))
    blocks, filling = timed(lambda: dask.compute(*(filled.blocks[place] for place in places)))
    contrast = np.mean([block[hole > 0].std() for block in blocks]) / GRAVEL.std()
    print(
        f"{holes} holes in {side} x {side}: {planning:.1f} s to scan the mask, {filling:.1f} s to "
        f"fill; contrast {contrast:.2f} of the texture's; peak {peak_memory()}"
    )


def main() -> None:
    model = nf.learn(GRAVEL[:256, :256], rng=0)
    nf.inpaint(GRAVEL[:99, :99], np.eye(99), model=model)
    with tempfile.TemporaryDirectory() as folder:
        for side, holes in [(40_000, 20), (12_650, 20), (40_000, 2)]:
            fill(Path(folder), side, holes)

    tiles = []
    texture, planning = timed(lambda: nf.synthesize(model, 50_000, chunks=256, rng=0))
    with Callback(pretask=lambda key, *_: tiles.append(key)):
        _, seconds = timed(texture[:512, :512].compute)
    print(
        f"512 x 512 of 50,000 x 50,000: {planning:.1f} s to plan, {seconds:.1f} s for "
        f"{len(tiles)} tasks"
    )

    small, large = (
        timed(nf.synthesize(model, (1024, n), chunks=256, rng=0).compute)[1] for n in (512, 5120)
    )
    print(
        f"ten times the area of 1024 x 512 takes {large / small:.1f} times as long; peak "
        f"{peak_memory()}"
    )


if __name__ == "__main__":
    main()
