"""What the benchmarks share: timing, memory, sheets of pictures, and Brodatz's textures."""

import resource
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from napari_frame.hints import Array

Result = TypeVar("Result")

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"


def timed(job: Callable[[], Result]) -> tuple[Result, float]:
    """A job's result, and the seconds that it took."""
    start = time.perf_counter()
    return job(), time.perf_counter() - start


def peak_memory() -> str:
    """The most that this process has held."""
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB"


def brodatz(folder: Path, name: str, side: int = 640) -> Array:
    """A scan from a folder of ``D6.png`` and the like, resized."""
    return np.array(
        Image.open(folder / f"{name}.png").resize((side, side), Image.Resampling.BICUBIC)
    )


def save_sheet(rows: Sequence[Mapping[str, Array]], path: Path, inches: float = 2.0) -> None:
    """Draw rows of titled pictures, each on the grey scale of its row's first."""
    columns = max(map(len, rows))
    figure = Figure((inches * columns, (inches + 0.25) * len(rows)), layout="constrained")
    for row, axes in zip(rows, figure.subplots(len(rows), columns, squeeze=False), strict=True):
        first = next(iter(row.values()))
        for axis in axes:
            axis.set_axis_off()
        for (title, picture), axis in zip(row.items(), axes, strict=False):
            axis.imshow(
                picture, "gray", vmin=first.min(), vmax=first.max(), interpolation="nearest"
            )
            axis.set_title(title, fontsize=9)
    figure.savefig(path, dpi=110)
