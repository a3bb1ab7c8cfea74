"""Segmented images: do synthesis and inpainting with "nested" keep the phases?

python benchmarks/phases.py IMAGE [IMAGE ...] --sheet phases.png
"""

import argparse
import time
from pathlib import Path

import numpy as np
from common import save_sheet
from skimage import io

import napari_frame as nf
from napari_frame.hints import Array

#: The two-point correlation is compared up to this many pixels.
LONGEST_LAG = 20
#: The worst of this many syntheses is reported.
SEEDS = 3


def two_point(labels: Array, phases: Array) -> Array:
    """For each phase, axis and distance from 0 up, the chance that both ends are in the phase."""
    chances = np.zeros((len(phases), labels.ndim, LONGEST_LAG + 1))
    for p, axis, lag in np.ndindex(chances.shape):
        inside = np.moveaxis(labels, axis, 0) == phases[p]
        chances[p, axis, lag] = (inside[lag:] & inside[: len(inside) - lag]).mean()
    return chances


def interface(labels: Array) -> float:
    """The share of neighbouring pixels that differ."""
    return float(np.mean([(np.diff(labels, axis=a) != 0).mean() for a in range(labels.ndim)]))


def middle(labels: Array) -> Array:
    """A picture of an image's corner, or of a volume's middle slice."""
    return (
        labels[:256, :256]
        if labels.ndim == 2
        else labels[len(labels) // 2].repeat(2, 0).repeat(2, 1)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path, nargs="+")
    parser.add_argument("--sheet", type=Path, default=Path("phases.png"))
    options = parser.parse_args()
    rows = []
    for path in options.images:
        labels = io.imread(path)
        start = time.perf_counter()
        model = nf.learn(labels, settings=nf.NestedSettings(categorical=True), rng=0)
        learnt = time.perf_counter()
        side = 384 if labels.ndim == 2 else 128
        samples = [nf.synthesize(model, side, rng=seed) for seed in range(SEEDS)]
        drawn = time.perf_counter()
        phases = np.unique(labels)
        gaps = np.abs([two_point(sample, phases) for sample in samples] - two_point(labels, phases))
        density = max((interface(sample) / interface(labels) - 1 for sample in samples), key=abs)

        corner = (slice(256 if labels.ndim == 2 else 80),) * labels.ndim
        truth = labels[corner]
        squares = sum(
            (axis - len(truth) // 2) ** 2 for axis in np.indices(truth.shape, sparse=True)
        )
        hole = squares < (len(truth) // 5) ** 2
        filled = nf.inpaint(truth * ~hole, hole, model=model, rng=0)
        rim = np.diff(hole)
        print(
            f"{path.name}: fractions within {gaps[..., 0].max():.3f}, interface density "
            f"{density:+.1%}, two-point within {gaps.max():.3f}; "
            f"phase changes across the rim {(np.diff(filled) != 0)[rim].mean():.3f} against "
            f"{interface(truth):.3f} anywhere; {learnt - start:.0f} s to learn, "
            f"{(drawn - learnt) / SEEDS:.0f} s to draw"
        )
        marked = np.where(hole, 255, truth)
        panels = {
            "example": truth,
            "synthesized": samples[0][corner],
            "hole": marked,
            "filled": filled,
        }
        rows.append({title: middle(image) for title, image in panels.items()})
    save_sheet(rows, options.sheet)


if __name__ == "__main__":
    main()
