"""The default fill beside PatchMatch, where the scoreboard itself does not look.

python benchmarks/peers.py SCOREBOARD_FOLDER [--only PART]
"""

import argparse
import importlib
import sys
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
from common import timed
from skimage import data, io

import napari_frame as nf
from napari_frame.hints import Array, Mask


def fill(image: Array, mask: Mask, **options: object) -> Array:
    return nf.inpaint(image, mask, channel_axis=-1 if image.ndim == 3 else None, **options)


def seeds(score: ModuleType) -> None:
    """The scoreboard's cases under other seeds."""
    functions = {f"seed {seed}": partial(fill, rng=seed) for seed in (1, 2, 3)}
    score.run(score.score_inpainting, functions, score.cases.inpainting())


def others(score: ModuleType) -> None:
    """Other images or other parts of them, each with a disc at a random place and scratches."""
    cases, rng = score.cases, np.random.default_rng(0)
    images = {name: cases.brodatz(name) for name in ("D4", "D16", "D21", "D24", "D74", "D101")}
    for name in ("ps_metal", "sofc_3phase", "em_neurites", "histology_he_rgb"):
        images[name[:9]] = io.imread(cases.TEXTURES / f"{name}.png")
    for name in ("cell", "moon", "retina", "hubble_deep_field", "immunohistochemistry", "grass"):
        images[name[:9]] = getattr(data, name)()
    functions = {name: score.contenders.INPAINTERS[name] for name in ("frame", "patchmatch")}
    for kind in ("discs", "scratches"):
        suite = {}
        for number, (name, image) in enumerate(images.items()):
            row, column = (np.array(image.shape[:2]) - cases.SIDE) * 2 // 3
            disc = cases.disc(rng.integers(60, 196, 2), rng.integers(16, 44))
            mask = disc if kind == "discs" else cases.scratches(10 + number)
            suite[name] = image[row:, column:][: cases.SIDE, : cases.SIDE], mask
        print(kind)
        score.run(score.score_inpainting, functions, suite, f"{kind}.png")


def learnt(score: ModuleType) -> None:
    """The time of a fill when the model is already there."""
    times = []
    for truth, mask in score.cases.inpainting().values():
        model = nf.learn(truth, ~mask, channel_axis=-1 if truth.ndim == 3 else None, rng=0)
        jobs = partial(fill, model=model, rng=0), score.contenders.patchmatch
        times.append([timed(partial(job, truth, mask))[1] for job in jobs])
    ours, theirs = np.mean(times, axis=0)
    print(f"with a model {ours:.2f} s, PatchMatch {theirs:.2f} s: {ours / theirs:.2f} times")


def main() -> None:
    parts = {part.__name__: part for part in (learnt, seeds, others)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scoreboard", help="the folder that holds score.py", type=Path)
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    sys.path.insert(0, str(options.scoreboard))
    for name in [options.only] if options.only else parts:
        parts[name](importlib.import_module("score"))


if __name__ == "__main__":
    main()
