"""Uncertainty, defects and segmentation.

python benchmarks/judging.py [BRODATZ_FOLDER] [--images FOLDER] [--damaged FOLDER] [--only PART]

Coverage and false alarms are measured on scikit-image's images, or on those of --images. Detection
and segmentation need Brodatz's scans.
"""

import argparse
import importlib.util
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cases
import images
import numpy as np
from common import brodatz, peak_memory, save_sheet, timed
from scipy import ndimage, stats
from skimage import data, draw, io

import napari_frame as nf
from napari_frame.hints import Array, Mask

REGULAR, IRREGULAR = ["D6", "D21", "D53", "D77", "D101"], ["D4", "D24", "D68", "D74"]
#: Only in these textures does a patch that is turned by 45 degrees look different.
ORIENTED = [*REGULAR, "D68"]
#: The textures of each mosaic's four quadrants, and perhaps of a disc in its middle.
MOSAICS = [
    ["D77", "D24", "D53", "D4", "D16"],
    ["D6", "D21", "D68", "D95"],
    ["D74", "D103", "D4", "D101", "D24"],
    ["D16", "D21", "D77", "D53"],
]
#: Segmentation uses only a model's textons, so no filters are chosen.
NO_FILTERS = nf.MultiscaleSettings(pursuit=nf.PursuitSettings(max_features=0))


def _images(folder: Path | None) -> dict[str, Array]:
    found = images.from_folder(folder) if folder else images.from_scikit_image()
    if not found:
        raise SystemExit(f"{folder} holds no usable image.")
    return found


def auroc(scores: Array, mask: Mask) -> float:
    """Return the chance that a damaged pixel has a higher score than a sound one."""
    return stats.mannwhitneyu(scores[mask], scores[~mask]).statistic / mask.sum() / (~mask).sum()


def coverage(folder: Path | None) -> None:
    """Print the share of a hole's true pixels within 1.645 deviations of the mean estimate."""
    for kind in (cases.scratches, cases.disc):
        shares = {}
        for name, (truth, mask) in cases.holes(_images(folder), [kind]).items():
            options = {"channel_axis": images.channel_axis(truth), "rng": 0}
            mean = nf.inpaint(truth, mask, estimate="mean", **options).astype(float)
            spread = nf.uncertainty(truth, mask, **options)
            shares[name] = (np.abs(truth - mean) <= 1.645 * spread)[mask].mean()
        print("coverage:", *(f"{name} {share:.2f}" for name, share in shares.items()))
        print(f"coverage, mean: {np.mean(list(shares.values())):.3f}")


def _scores(image: Array) -> Array:
    return nf.anomaly(image, channel_axis=images.channel_axis(image), rng=0)


def soiled(image: Array, rng: np.random.Generator) -> Iterator[tuple[str, Array, Mask]]:
    """Yield an image with a hair, with dust, and with two dead columns, each with its mask."""
    shape = image.shape[:2]
    hair, dust, columns = np.zeros((3, *shape), bool)
    points = (rng.uniform(0.1, 0.9, (3, 2)) * shape).astype(int)
    hair[draw.bezier_curve(*points.ravel(), weight=1, shape=shape)] = True
    for centre in rng.uniform(0.1, 0.9, (4, 2)) * shape:
        dust[draw.disk(centre, rng.uniform(3, 6), shape=shape)] = True
    columns[:, rng.integers(8, shape[1] - 8, 2)] = True
    low, middle, high = np.quantile(image, [0.001, 0.5, 0.999])
    shade = low if middle - low > high - middle else high
    masks = {"hair": ndimage.binary_dilation(hair), "dust": dust, "columns": columns}
    for kind, mask in masks.items():
        cover = mask * 1.0 if mask is columns else ndimage.gaussian_filter(mask * 0.95, 0.7)
        cover = cover.reshape(*shape, *[1] * (image.ndim - 2))
        yield kind, (image * (1 - cover) + shade * cover).astype(image.dtype), mask


def micrographs(folder: Path | None) -> None:
    """Print the false alarms in sound images, and the pixel AUROC once they are soiled."""
    alarms, aurocs, rows = {}, {}, []
    for seed, (name, whole) in enumerate(_images(folder).items()):
        image = images.centre(whole)
        found = _scores(image) > 5
        alarms[name] = found.mean()
        rows.append({name: images.to_8_bit(image, image), "found": 255 * found})
        for kind, damaged, mask in soiled(image, np.random.default_rng(seed)):
            scores = _scores(damaged)
            aurocs.setdefault(kind, []).append(auroc(scores, mask))
            rows[-1] |= {kind: images.to_8_bit(damaged, image), f"{kind} found": 255 * (scores > 5)}
    print("sound pixels above 5:", *(f"{name} {share:.1%}" for name, share in alarms.items()))
    print(f"mean {np.mean(list(alarms.values())):.1%}")
    print(*(f"{kind}: mean {np.mean(a):.3f}, worst {min(a):.3f};" for kind, a in aurocs.items()))
    save_sheet(rows, Path("soiled.png"), inches=1.6)


def damage(folder: Path) -> None:
    """Print how well real damage is found. Each image lies beside a NAME_mask.png.

    astroscrappy is run on the images of floats. Its score counts the thresholds that flag a pixel.
    """
    rows = []
    for path in sorted(folder.glob("*_mask.png")):
        name = path.name.removesuffix("_mask.png")
        image, mask = io.imread(next(folder.glob(f"{name}.*"))), io.imread(path) > 0
        scores = _scores(image)
        maps = {"napari-frame": (scores, scores > 5)}
        if image.dtype.kind == "f" and importlib.util.find_spec("astroscrappy"):
            from astroscrappy import detect_cosmics

            flags = [detect_cosmics(image, sigclip=n)[0] for n in (4.5, 1, 1.5, 2, 3, 6, 10, 20)]
            maps["astroscrappy"] = np.sum(flags, axis=0), flags[0]
        rows.append({name: images.to_8_bit(image, image), "its mask": 255 * mask})
        for tool, (scores, found) in maps.items():
            shares = f"{found[mask].mean():.0%} | {found[~mask].mean():.1%}"
            print(f"| {name} | {tool} | {auroc(scores, mask):.3f} | {shares} |")
            rows[-1][tool] = 255 * found
    save_sheet(rows, Path("damage.png"))


def defects(image: Array, other: Array, turn: bool, seed: int) -> Iterator[tuple[str, Array, Mask]]:
    """Yield an image with each kind of damage, and its mask. `other` gives the foreign patch."""
    rng, side = np.random.default_rng(seed), len(image)

    def discs(count: int, radius: int) -> Mask:
        mask = np.zeros(image.shape, bool)
        for centre in rng.integers(radius, side - radius, (count, 2)):
            mask[draw.disk(centre, radius)] = True
        return mask

    lines = np.zeros(image.shape, bool)
    for _ in range(2):
        lines[draw.line(20, rng.integers(side), side - 20, rng.integers(side))] = True
    shade = np.quantile(image, rng.choice([0.02, 0.98]))
    planted = {
        "scratch": (shade + rng.normal(0, 3, image.shape), ndimage.binary_dilation(lines)),
        "blot": (
            np.quantile(image, rng.uniform(0.2, 0.8)) + rng.normal(0, 3, image.shape),
            discs(3, 12),
        ),
        "foreign": (stats.zscore(other, None) * image.std() + image.mean(), discs(1, 36)),
        "rotated": (ndimage.rotate(image, 45, reshape=False, mode="reflect"), discs(1, 36)),
    }
    for kind, (values, mask) in planted.items():
        if turn or kind != "rotated":
            yield kind, np.where(mask, values.clip(0, 255), image).astype(np.uint8), mask


def detection(folder: Path) -> None:
    """Print the pixel AUROC with no model. A foreign patch has its host's mean and contrast."""
    names, aurocs, rows, alarms = REGULAR + IRREGULAR, {}, [], []
    for seed, name in enumerate(names):
        image, other = (brodatz(folder, n)[:320, :320] for n in (name, names[seed - 4]))
        rows.append({})
        alarms.append((nf.anomaly(image, rng=0) > 5).mean())
        for kind, damaged, mask in defects(image, other, name in ORIENTED, seed):
            found = nf.anomaly(damaged, rng=0)
            area = auroc(found, mask)
            aurocs.setdefault(kind, {})[name] = area
            rows[-1] |= {f"{name} {kind}": damaged, f"{kind} AUROC {area:.3f}": 25 * found}
    for kind, by_name in aurocs.items():
        figures = (f"{name} {area:.3f}" for name, area in by_name.items())
        print(f"{kind}: mean {np.mean(list(by_name.values())):.3f};", *figures)
    print(f"sound pixels above 5: mean {np.mean(alarms):.1%}, worst {max(alarms):.1%}")
    save_sheet(rows, Path("defects.png"), inches=1.6)


def segmentation(folder: Path) -> None:
    """Print the share of right labels in each mosaic. Models learn from the scans' other halves."""
    rows = []
    for names in MOSAICS:
        scans = [brodatz(folder, name) for name in names]
        row, column = np.indices((320, 320))
        truth = 2 * (row >= 160) + (column >= 160)
        if len(names) == 5:
            truth[np.hypot(row - 160, column - 160) < 80] = 4
        mosaic = np.choose(truth, [scan[320:, 160:480] for scan in scans])
        models = [nf.learn(scan[:320], settings=NO_FILTERS, rng=0) for scan in scans]
        labels = nf.segment(mosaic, models)
        print(*names, f"{(labels == truth + 1).mean():.1%} right")
        rows.append({"mosaic": mosaic, "labels": labels * 50})
    save_sheet(rows, Path("mosaics.png"))


def cost() -> None:
    """Print each job's seconds at 512 x 512, and how many times that at four times the area."""
    models = [
        nf.learn(image, settings=NO_FILTERS, rng=0)
        for image in (data.gravel(), data.grass(), data.brick())
    ]
    image, holes = data.gravel(), np.zeros((512, 512), bool)
    holes[draw.disk((256, 256), 36)] = True
    jobs = {
        "uncertainty": lambda image, mask: nf.uncertainty(image, mask, rng=0),
        "anomaly": lambda image, mask: nf.anomaly(image, rng=0),
        "segment": lambda image, mask: nf.segment(image, models),
    }
    for name, job in jobs.items():
        job(image, holes)  # The first run loads the kernels.
        small = timed(partial(job, image, holes))[1]
        large = timed(partial(job, np.tile(image, (2, 2)), np.tile(holes, (2, 2))))[1]
        print(f"{name}: {small:.1f} s, and {large / small:.1f} times that for 4 times the area")
    print("peak memory:", peak_memory())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("brodatz", nargs="?", type=Path)
    parser.add_argument("--images", type=Path, help="a folder of sound images")
    parser.add_argument("--damaged", type=Path, help="a folder of damaged ones, with their masks")
    folder_by_part = {
        coverage: "images",
        micrographs: "images",
        damage: "damaged",
        detection: "brodatz",
        segmentation: "brodatz",
    }
    parser.add_argument("--only", choices=["cost", *(part.__name__ for part in folder_by_part)])
    options = parser.parse_args()
    for folder in (options.brodatz, options.images, options.damaged):
        if folder and not folder.is_dir():
            parser.error(f"{folder} is not a folder")
    if options.only in (None, "cost"):
        cost()
    for part, name in folder_by_part.items():
        if options.only in (None, part.__name__):
            if getattr(options, name) or name == "images":
                part(getattr(options, name))
            else:
                print(f"{part.__name__} is left out. To have it, give a folder of {name} images.")


if __name__ == "__main__":
    main()
