"""Regular textures under "nested": a sheet of the feature families, and the Brodatz task.

python benchmarks/weaves.py BRODATZ_FOLDER [--only families|inpainting]
"""

import argparse
from pathlib import Path

import numpy as np
from common import brodatz, save_sheet
from skimage.metrics import structural_similarity

import napari_frame as nf

#: The sides that the published task resizes the scans to. D101's period must fit in 40 pixels.
SIDES = {"D6": 320, "D21": 480, "D53": 320, "D77": 480, "D101": 480}
FAMILIES = ["combined", "conjoined", "jagged-9", "filters"]


def families(folder: Path) -> None:
    """Each family after the pixel pairs, with a lighter search than the default."""
    rows = []
    for name, side in SIDES.items():
        image = brodatz(folder, name, side)[:160, :160]
        rows.append({name: image[:128, :128]})
        for family in [None, *FAMILIES]:
            selectors = ("difference", family) if family else ("difference",)
            settings = nf.NestedSettings(selectors=selectors, rounds=6, runs=1, sweeps=200)
            sample = nf.synthesize(nf.learn(image, settings=settings, rng=0), 128, rng=0)
            rows[-1][family or "pairs alone"] = sample
    save_sheet(rows, Path("weaves.png"))


def inpainting(folder: Path, frames: int = 10) -> None:
    """MSSIM over a 54 x 54 hole in 76 x 76 frames of the half that was not learnt from."""
    hole, inside = np.pad(np.ones((54, 54), bool), 11), np.s_[11:65, 11:65]
    for name in list(SIDES)[:4]:
        training, test = np.split(brodatz(folder, name, SIDES[name]), 2)
        model = nf.learn(training, settings=nf.NestedSettings(levels=16), rng=0)
        corners = np.random.default_rng(0).integers(np.subtract(test.shape, 75), size=(frames, 2))
        truths = [test[row : row + 76, column : column + 76] for row, column in corners]
        scores = {
            estimate: np.mean([
                structural_similarity(
                    nf.inpaint(truth * ~hole, hole, model=model, estimate=estimate, rng=0)[inside],
                    truth[inside],
                    gaussian_weights=True,
                    use_sample_covariance=False,
                )
                for truth in truths
            ])
            for estimate in ("mean", "sample")
        }  # fmt: skip
        print(name, *(f"{estimate} {score:.3f}" for estimate, score in scores.items()), flush=True)


def main() -> None:
    parts = {"families": families, "inpainting": inpainting}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("brodatz", type=Path)
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    for name in [options.only] if options.only else parts:
        parts[name](options.brodatz)


if __name__ == "__main__":
    main()
