"""The command on files of 20,000 x 20,000 with five holes: its time and its peak memory.

python benchmarks/files.py SCRATCH_FOLDER
"""

import argparse
import os
import shutil
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

SIDE = 20_000
HOLE_SIDE = 72
#: The image, the mask and the output.
JOBS = [
    ("raw.tif", "mask.png", "out.tif"),
    ("tiled.ome.tif", "mask.tif", "out.ome.tif"),
    ("strips.tif", "mask.zarr", "out.tif"),
    ("image.zarr", "mask.zarr", "out.zarr"),
    ("tiled.ome.tif", "mask.tif", "out.zarr"),
    ("image.zarr", "mask.tif", "out.tif"),
]


def write_inputs(folder: Path) -> None:
    """Write the inputs, of uint16. The tiled one has a pyramid."""
    import numpy as np
    import tifffile
    import zarr
    from PIL import Image
    from skimage import data

    image = np.tile(data.gravel().astype(np.uint16) * 16, (40, 40))[:SIDE, :SIDE]
    mask = np.zeros(image.shape, bool)
    for row, column in np.random.default_rng(0).integers(SIDE - HOLE_SIDE, size=(5, 2)):
        mask[row : row + HOLE_SIDE, column : column + HOLE_SIDE] = True
    tifffile.imwrite(folder / "raw.tif", image)
    tifffile.imwrite(folder / "strips.tif", image, compression="zstd")
    with tifffile.TiffWriter(folder / "tiled.ome.tif") as tiff:
        tiff.write(image, tile=(512, 512), compression="zstd", subifds=2)
        for step in (4, 16):
            tiff.write(image[::step, ::step], tile=(512, 512), compression="zstd", subfiletype=1)
    zarr.create_array(folder / "image.zarr", data=image, chunks=(1024, 1024), overwrite=True)
    zarr.create_array(folder / "mask.zarr", data=mask, chunks=(2048, 2048), overwrite=True)
    tifffile.imwrite(folder / "mask.tif", mask.view(np.uint8), compression="zlib")
    Image.fromarray(mask).save(folder / "mask.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with room for 4 GB")
    folder = parser.parse_args().folder
    # A child's peak memory counts from this process's, so another process writes the inputs.
    with ProcessPoolExecutor(1) as pool:
        pool.submit(write_inputs, folder).result()
    command = str(shutil.which("napari-frame", path=Path(sys.executable).parent))
    for job in JOBS:
        image, mask, output = (str(folder / name) for name in job)
        start = time.perf_counter()
        words = [command, "inpaint", image, mask, "-o", output, "--overwrite", "--quiet"]
        _, status, usage = os.wait4(os.posix_spawn(command, words, os.environ), 0)
        seconds, peak = time.perf_counter() - start, usage.ru_maxrss / 2**20
        print(*job, "failed" if status else f"{seconds:.0f} s, {peak:.2f} GiB", flush=True)


if __name__ == "__main__":
    main()
