"""Whole camera frames: how time and memory grow with the masked area, beside a peer.

python benchmarks/frames.py [--sides 2000 6325] [--sheet PICTURE]

Each fill runs in a process of its own, so that its peak memory is its own too. The frame is
scikit-image's retina in grey, enlarged, in 16 bits and with photon noise.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import peers
from cases import erased
from common import peak_memory, save_sheet, timed
from images import to_8_bit
from PIL import Image
from skimage import data, draw

from napari_frame.hints import Array, Mask

#: Each kind of damage, with the tools that fill it.
DAMAGE = {
    "dead pixels": ("napari-frame", "napari-frame-mean", "biharmonic"),
    "one wide hole": ("napari-frame", "patchmatch"),
}


def damaged_frame(side: int, damage: str) -> tuple[Array, Mask]:
    """Return a frame, and a mask of 1% of its pixels or of a disc 0.3 as wide as the frame."""
    rng, scene = np.random.default_rng(0), Image.fromarray(data.retina()[250:1150, 250:1150, 1])
    frame = np.asarray(scene.resize((side, side), Image.Resampling.BICUBIC))
    frame = np.array([rng.poisson(20.0 * row) for row in frame], np.uint16)
    if damage == "dead pixels":
        return frame, rng.integers(100, size=frame.shape, dtype=np.uint8) == 0
    mask = np.zeros(frame.shape, bool)
    mask[draw.disk((0.4 * side, 0.6 * side), 0.15 * side)] = True
    return frame, mask


def measure(side: int, damage: str, name: str) -> Array:
    """Print the time and the peak memory of one fill, and return a small picture of it."""
    tool = peers.INPAINTERS[name]
    for length in (200, side):  # The first only compiles.
        frame, mask = damaged_frame(length, damage)
        given = erased(frame if tool.full_depth else to_8_bit(frame, frame), mask)
        made, seconds = timed(partial(tool.run, given, mask))
    print(f"{side:5} {damage:14} {name:18} {seconds:6.2f} s  {peak_memory()}", flush=True)
    step = side // 1000 or 1
    return to_8_bit(made[::step, ::step], frame)


def main() -> None:
    """Print a row for each side, damage and tool."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sides", nargs="+", type=int, default=[632, 2000, 6325])
    parser.add_argument("--sheet", type=Path, help="write the fills of the wide hole to this PNG")
    options, sheet = parser.parse_args(), []
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for side in options.sides:
            for damage, names in DAMAGE.items():
                tools = peers.installed(peers.INPAINTERS, names)
                fills = {name: pool.submit(measure, side, damage, name).result() for name in tools}
            sheet.append(fills)
    if options.sheet:
        save_sheet(sheet, options.sheet, inches=7)


if __name__ == "__main__":
    main()
