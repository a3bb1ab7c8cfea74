"""The papers' three models at 256 x 256 and at their defaults, beside Resynthesizer.

python benchmarks/classic.py [FOLDER] [--sheet PNG] [--side PIXELS]
"""

import argparse
from functools import partial
from pathlib import Path

import images
import numpy as np
from common import save_sheet, timed
from peers import SYNTHESIZERS, installed
from scipy import signal

import napari_frame as nf
from napari_frame.hints import Array

METHODS = ("frame", "julesz", "nested")


def repetition(image: Array) -> float:
    """Return the highest correlation of an image with itself, moved by 48 pixels to half a side."""
    centred, ones = image - image.mean(), np.ones(image.shape)
    products, counts = (signal.correlate(plane, plane, method="fft") for plane in (centred, ones))
    shift = np.abs(np.indices(counts.shape) - len(image) + 1).max(axis=0)
    far = (shift >= 48) & (shift <= len(image) // 2)
    return float((products / counts)[far].max(initial=0) / centred.var())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--sheet", type=Path)
    parser.add_argument("--side", type=int, default=256, help="of the new texture")
    options, rows = parser.parse_args(), []
    examples = (
        images.from_folder(options.folder)
        if options.folder
        else images.from_scikit_image(images.TEXTURES)
    )
    peer = installed(SYNTHESIZERS, ["resynthesizer"]).get("resynthesizer")
    for method in METHODS:  # Compile.
        nf.learn(np.random.default_rng(0).random((32, 32)), method=method, rng=0)
    print("| Image | Method | Learning | Sampling | Time | Distance | Repeat, its example's |")
    for name, whole in examples.items():
        example = images.grey(images.centre(whole))
        peer_seconds = (
            timed(partial(peer.run, images.to_8_bit(example, example)))[1] if peer else np.nan
        )
        rows.append({name: example})
        for method in METHODS:
            model, learning = timed(partial(nf.learn, example, method=method, rng=0))
            sample, drawing = timed(partial(nf.synthesize, model, options.side, rng=0))
            distance, rows[-1][method] = np.nanmean(list(model.compare(sample).values())), sample
            print(
                f"| {name} | {method} | {learning:.1f} | {drawing:.1f} | "
                f"{(learning + drawing) / peer_seconds:.1f} | {distance:.3f} | "
                f"{repetition(sample):.2f}, {repetition(example):.2f} |",
                flush=True,
            )
    if options.sheet:
        save_sheet(rows, options.sheet, 2.4)


if __name__ == "__main__":
    main()
