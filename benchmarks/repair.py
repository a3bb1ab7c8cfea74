"""Unattended repair beside its peers, and whether the error bars hold.

python benchmarks/repair.py [FOLDER] [--cosmic-rays DAMAGED TRUTH] [--only PART] [--seed N]

Without a folder of sound images, it takes scikit-image's. All are made grey.
"""

import argparse
import importlib.util
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import cases
import images
import numpy as np
from common import timed
from scipy import ndimage, stats
from skimage import draw, io

import napari_frame as nf
from napari_frame.hints import Array, Mask

FILLS = 8


def damaged(image: Array, rng: np.random.Generator) -> Iterator[tuple[str, Array]]:
    """Yield an image with each kind of damage, in sizes that follow its contrast."""
    contrast, (rows, columns) = np.ptp(np.percentile(image, [1, 99])), image.shape
    hot = rng.random(image.shape) < 0.003
    yield "hot pixels", image + hot * rng.uniform(0.5, 3, image.shape) * contrast
    bad_columns, striped = rng.choice(np.arange(8, columns - 8, 6), 6, replace=False), image.copy()
    dead, stuck, offset = np.split(bad_columns, 3)
    striped[:, [*dead, dead[0] + 1]] = image.min()
    striped[:, stuck] = np.percentile(image, 99)
    striped[:, offset] += contrast / 2
    yield "bad columns", striped
    scarred = image.copy()
    for row, start in rng.integers(4, [rows - 4, columns - 40], (12, 2)):
        scarred[row, start : start + rng.integers(25, 80)] += rng.uniform(0.4, 1) * contrast
    yield "scars", scarred
    yield "none", image


def repaired(image: Array) -> Array:
    """Return what ``napari-frame inpaint --find-defects`` makes of an image."""
    return nf.inpaint(image, nf.find_defects(image), rng=0)


def tuned_median(image: Array, truth: Array) -> Array:
    """Return the image with outliers replaced by a median, at the settings of least error."""
    limits = np.geomspace(0.03, 4, 22) * np.ptp(np.percentile(truth, [1, 99]))
    medians = [ndimage.median_filter(image, width) for width in (3, 5)]
    tries = (np.where(abs(image - m) > limit, m, image) for m in medians for limit in limits)
    return min(tries, key=lambda result: np.linalg.norm(result - truth))


def outcome(result: Array, given: Array, truth: Array) -> tuple[float, float]:
    """Return the share of the error that is left, and that of the sound pixels that changed."""
    error = np.linalg.norm(given - truth)
    left = np.linalg.norm(result - truth) / error if error else np.nan
    return float(left), float((result != given)[given == truth].mean())


def repair(sound: Mapping[str, Array], seed: int) -> None:
    """Print the error that is left of each kind of damage, and the sound pixels that changed."""
    rows: dict[str, list[tuple[float, ...]]] = {}
    for number, truth in enumerate(sound.values()):
        for kind, given in damaged(truth, np.random.default_rng([seed, number])):
            median = outcome(tuned_median(given, truth), given, truth)[0]
            rows.setdefault(kind, []).append((*outcome(repaired(given), given, truth), median))
    print("| Damage | Error left | Worst | A tuned median's | Sound pixels changed | Most |")
    for kind, found in rows.items():
        left, changed, median = np.transpose(found)
        errors = f"{stats.gmean(left):.3f} | {left.max():.2f} | {stats.gmean(median):.3f}"
        print(f"| {kind} | {errors} | {changed.mean():.3%} | {changed.max():.2%} |")


def cosmic_rays(given: Array, truth: Array) -> None:
    """Print the `outcome` for real cosmic rays, with the best time of five."""
    tools = {"napari-frame": repaired}
    if importlib.util.find_spec("astroscrappy"):
        from astroscrappy import detect_cosmics

        tools["astroscrappy"] = lambda image: detect_cosmics(image)[1]
    for name, tool in tools.items():
        runs = [timed(partial(tool, given)) for _ in range(5)]
        result, seconds = min(runs, key=lambda run: run[1])
        error_left, changed = outcome(result, given, truth)
        print(f"| {name} | {error_left:.3f} | {changed:.2%} | {seconds:.2f} s |")


def small_discs(shape: tuple[int, ...], rng: np.random.Generator) -> Mask:
    """Return 25 discs on a grid, 5 to 21 pixels wide."""
    mask = np.zeros(shape, bool)
    for cell in np.ndindex(5, 5):
        centre = (np.add(cell, rng.uniform(0.35, 0.65, 2))) * shape / 5
        mask[draw.disk(centre, rng.uniform(2.5, 10.5), shape=shape)] = True
    return mask


def seeded_fills(image: Array, mask: Mask) -> Array:
    """Return independent fills, as a user without `impute` would draw them."""
    return np.array([nf.inpaint(image, mask, rng=seed) for seed in range(FILLS)])


def sums(sound: Mapping[str, Array], seed: int) -> None:
    """Print the share of the holes whose true sum lies in the 90% interval of eight fills."""
    width = stats.t.ppf(0.95, FILLS - 1) * np.sqrt(1 + 1 / FILLS)
    tools = {"impute": partial(nf.impute, samples=FILLS, rng=0), "inpaint": seeded_fills}
    for kind in (small_discs, cases.blots):
        for name, tool in tools.items():
            shares, times = [], []
            for number, truth in enumerate(sound.values()):
                mask = kind(truth.shape, np.random.default_rng([seed, number]))
                fills, seconds = timed(partial(tool, truth, mask))
                labels = ndimage.label(mask)[0][mask] - 1
                errors = np.array([np.bincount(labels, (fill - truth)[mask]) for fill in fills])
                shares.append(np.mean(abs(errors.mean(0)) <= width * errors.std(0, ddof=1)))
                times.append(seconds)
            figures = f"{np.mean(shares):.2f} | {min(shares):.2f} | {np.median(times):.2f} s"
            print(f"| {kind.__name__} | {name} | {figures} |")


def validation(sound: Mapping[str, Array], seed: int) -> None:
    """Print the mean estimate's error as cross-validation predicts it, over its true error."""
    for kind in (cases.dead_pixels, cases.scratches, cases.blots):
        ratios = []
        for number, truth in enumerate(sound.values()):
            mask = kind(truth.shape, np.random.default_rng([seed, number]))
            errors = (nf.inpaint(truth, mask, estimate="mean", rng=0) - truth)[mask]
            predicted_error = nf.cross_validate(truth, mask, rng=0).mean_error
            ratios.append(predicted_error / np.mean(errors**2) ** 0.5)
        figures = f"{np.median(ratios):.2f} | {min(ratios):.2f} | {max(ratios):.2f}"
        print(f"| {kind.__name__} | {figures} |")


def main() -> None:
    parts = {part.__name__: part for part in (repair, sums, validation)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--cosmic-rays", nargs=2, type=Path, metavar=("DAMAGED", "TRUTH"))
    parser.add_argument("--only", choices=list(parts))
    parser.add_argument("--seed", type=int, default=0, help="of the damage")
    options = parser.parse_args()
    found = images.from_folder(options.folder) if options.folder else images.from_scikit_image()
    if not found:
        parser.error(f"{options.folder} holds no usable image")
    sound = {
        name: np.atleast_3d(images.centre(image)).mean(axis=2) for name, image in found.items()
    }
    if options.cosmic_rays:
        cosmic_rays(*map(io.imread, options.cosmic_rays))
    for name, part in parts.items():
        if options.only in (None, name):
            part(sound, options.seed)


if __name__ == "__main__":
    main()
