"""Volumes from sections, beside the real volume that the sections were cut from.

python benchmarks/volumes.py [VOLUME.tif ...] [--models 1|3] [--seed N] [--sides N] [--sheet PNG]
python benchmarks/volumes.py [VOLUME.tif ...] --joins

Without a file it takes two made-up materials. Tortuosity needs `pip install taufactor`.
"""

import argparse
import importlib.util
from functools import partial
from pathlib import Path

import numpy as np
from common import peak_memory, save_sheet, timed
from phases import two_point
from scipy import ndimage
from skimage import io

import napari_frame as nf
from napari_frame.hints import Array

#: So many evenly spaced slices across an axis are learnt from.
SLICES = 8
CHUNK = 64


def made_up() -> dict[str, Array]:
    """Return overlapping spheres, and a sponge that is flattened along its first axis."""
    rng = np.random.default_rng(0)
    spheres = ndimage.distance_transform_edt(rng.random((144,) * 3) > 4e-4) <= 8
    sponge = ndimage.gaussian_filter(rng.normal(size=(128,) * 3), (1.5, 3, 4)) > 0
    return {"spheres": spheres[8:-8, 8:-8, 8:-8].astype("u1"), "sponge": sponge.astype("u1")}


def interfaces(labels: Array) -> Array:
    """Return the share of neighbours that differ, along each axis."""
    return np.array([(np.diff(labels, axis=axis) != 0).mean() for axis in range(3)])


def tortuosities(labels: Array) -> Array:
    """Return TauFactor's tortuosity factor of the lowest label, along each axis."""
    if not importlib.util.find_spec("taufactor"):
        return np.full(3, np.nan)
    import taufactor

    found = []
    for axis in range(3):
        pores = np.moveaxis(labels == labels.min(), axis, 0).astype(np.uint8)
        solver = taufactor.Solver(np.ascontiguousarray(pores), device="cpu")
        solver.solve(verbose=False)
        found.append(np.ravel(solver.tau)[0])
    return np.array(found)


def joins(models: list[nf.Model], seed: int) -> float:
    """Return the interface within two voxels of a lazy volume's joins, over that elsewhere."""
    labels = nf.synthesize(models, (CHUNK, CHUNK, 6 * CHUNK), chunks=CHUNK, rng=seed).compute()
    by_plane = np.mean(
        [(labels != np.roll(labels, 1, axis))[1:, 1:] for axis in range(3)], (0, 1, 2)
    )
    places = np.arange(CHUNK // 2, len(by_plane) - CHUNK // 2)
    near = np.abs((places + 0.5 + CHUNK / 2) % CHUNK - CHUNK / 2) < 2
    return float(by_plane[places[near]].mean() / by_plane[places[~near]].mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("volumes", type=Path, nargs="*")
    parser.add_argument("--models", type=int, choices=[1, 3], default=1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sides", type=int, nargs="+", default=[], help="time these cubes too")
    parser.add_argument("--joins", action="store_true", help="measure a lazy volume's joins only")
    parser.add_argument("--sheet", type=Path, default=Path("volumes.png"))
    options, pairs, rows = parser.parse_args(), {}, []
    for name, real in ({p.stem: io.imread(p) for p in options.volumes} or made_up()).items():
        step, settings = len(real) // SLICES, nf.NestedSettings(categorical=True)
        models = [
            nf.learn(list(np.moveaxis(real, axis, 0)[step // 2 :: step]), settings=settings, rng=0)
            for axis in range(options.models)
        ]
        if options.joins:
            print(f"{name}: {joins(models * (3 // len(models)), options.seed):.2f} at the joins")
            continue
        draw = partial(nf.synthesize, models * (3 // len(models)), rng=options.seed)
        for shape in [*options.sides, real.shape]:
            made, seconds = timed(partial(draw, shape))
            print(f"{name}, {made.shape}: {seconds:.0f} s, {peak_memory()}", flush=True)
        pairs[name] = real, made
    for name, (real, made) in pairs.items():
        ours, theirs = (two_point(own, np.unique(real)) for own in (made, real))
        gaps = {
            "interface": interfaces(made) / interfaces(real) - 1,
            "two-point, at worst": np.abs(ours / theirs - 1).max(axis=(0, 2)),
            "tortuosity": tortuosities(made) / tortuosities(real) - 1,
        }
        print(f"{name}: fractions within {np.abs(ours - theirs)[..., 0].max():.3f}")
        for measure, own in gaps.items():
            print(f"  {measure}:", ", ".join(f"{gap:+.0%}" for gap in own))
        cuts = {
            f"{title}, across {'zyx'[a]}": own.take(own.shape[a] // 2, a)
            for title, own in {"real": real, "made": made}.items()
            for a in range(3)
        }
        rows.append(cuts)
    if rows:
        save_sheet(rows, options.sheet)


if __name__ == "__main__":
    main()
