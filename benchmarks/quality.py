"""How good fills and syntheses are, on scikit-image's images or on those of a folder.

python benchmarks/quality.py [TASK] [FOLDER] [--sheet PICTURE]
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import ablation
import cases
import comparisons
import images
import peers
from common import save_sheet
from tables import Table

from napari_frame.hints import Array

TASKS = {
    "inpaint": "scratches and blots, beside the peers (the default)",
    "discs": "one hole 72 pixels wide, beside the peers",
    "wide": "blots up to 150 pixels wide, beside the peers",
    "thin": "dead pixels and lines, beside the biharmonic fill",
    "brodatz": "the published task: a 54 x 54 hole in a 76 x 76 frame",
    "synthesize": "new texture, beside the peers",
    "pursuit": "random filters beside pursued ones",
}
#: The tools that a task offers, and those that it runs unless told otherwise.
TOOLS = {
    "inpaint": (peers.INPAINTERS, ["napari-frame", "patchmatch"]),
    "discs": (peers.INPAINTERS, ["napari-frame", "patchmatch"]),
    "wide": (peers.INPAINTERS, ["napari-frame", "patchmatch"]),
    "thin": (peers.INPAINTERS, ["biharmonic", "napari-frame-mean", "napari-frame"]),
    "synthesize": (peers.SYNTHESIZERS, ["napari-frame", "resynthesizer"]),
}
#: The kinds of damage of each task that fills holes, and the side of the piece that it takes.
HOLES = {
    "inpaint": ([cases.scratches, cases.blots], images.SIDE),
    "discs": ([cases.disc], images.SIDE),
    "wide": ([cases.wide_blots], 640),
    "thin": ([cases.dead_pixels, cases.dead_lines], images.SIDE),
}


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the options. Arguments that do not begin with a task are those of `inpaint`."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    tasks = parser.add_subparsers(dest="task")
    for name, summary in TASKS.items():
        task = tasks.add_parser(name, help=summary, description=summary)
        least = f"{images.LEAST_SIDE} x {images.LEAST_SIDE}"
        task.add_argument("folder", nargs="?", type=Path, help=f"of images of at least {least}")
        task.add_argument("--only", nargs="+", metavar="NAME", help="of the images to use")
        task.add_argument("--sheet", type=Path, help="write the results side by side to this PNG")
        if name != "synthesize":
            task.add_argument("--seed", type=int, default=0, help="of the holes")
        if name in TOOLS:
            offered, default = TOOLS[name]
            task.add_argument("--tools", nargs="+", choices=offered, default=default)
    if not arguments or arguments[0] not in (*TASKS, "-h", "--help"):
        arguments = ["inpaint", *arguments]
    options = parser.parse_args(arguments)
    if options.folder and not options.folder.is_dir():
        parser.error(f"{options.folder} is neither a folder nor one of {', '.join(TASKS)}")
    if options.sheet and (options.sheet.suffix != ".png" or not options.sheet.parent.is_dir()):
        parser.error("--sheet takes a .png file in a folder that exists")
    if getattr(options, "seed", 0) < 0:
        parser.error("--seed cannot be negative")
    return options


def chosen_images(options: argparse.Namespace) -> dict[str, Array]:
    """Return the images that the options ask for, by name, or exit if there are none."""
    if options.folder:
        found = images.from_folder(options.folder)
    else:
        found = images.from_scikit_image(
            images.SAMPLES if options.task in HOLES else images.TEXTURES
        )
    if not found:
        sys.exit(f"{options.folder} holds no usable image.")
    if unknown := [name for name in options.only or [] if name not in found]:
        sys.exit(f"There is no image {', '.join(unknown)}. Choose from {', '.join(found)}.")
    return {name: found[name] for name in options.only or found}


def run(options: argparse.Namespace) -> tuple[Table, comparisons.Sheet]:
    """Return a task's table and its pictures."""
    found = chosen_images(options)
    if options.task == "brodatz":
        return comparisons.brodatz(found, options.seed)
    if options.task == "pursuit":
        return ablation.pursuit(found, options.seed)
    tools = peers.installed(TOOLS[options.task][0], options.tools)
    if not tools:
        sys.exit("None of those tools is installed.")
    if options.task == "synthesize":
        return comparisons.synthesis(cases.halves(found), tools)
    kinds, side = HOLES[options.task]
    holes = cases.holes(found, kinds, options.seed, side)
    return (comparisons.prediction if options.task == "thin" else comparisons.inpainting)(
        holes, tools
    )


def main(arguments: Sequence[str]) -> None:
    """Print a row for each case and tool, and then each tool's means."""
    options = parse(arguments)
    table, sheet = run(options)
    table.print_means()
    if options.sheet:
        save_sheet(sheet, options.sheet, inches=2.5)


if __name__ == "__main__":
    main(sys.argv[1:])
