"""``napari-frame learn``, ``synthesize`` and ``inpaint``, for batch work."""

import argparse
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import napari_frame as nf
from napari_frame.analysis import findings
from napari_frame.arrays.guides import KINDS
from napari_frame.arrays.values import VALUE_KINDS
from napari_frame.cli import batch, models
from napari_frame.errors import collected_warnings
from napari_frame.methods import DEFAULT, METHODS
from napari_frame.settings import Settings, fields
from .options import message_of, say


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parse(arguments)
    try:
        with collected_warnings() as messages:
            status = options.run(options) or 0
    except (nf.InputError, OSError) as error:
        say(message_of(error))
        return 1
    except MemoryError:
        say("there is not enough memory for this image or its mask. Nothing was written.")
        return 1
    except KeyboardInterrupt:
        say("stopped. No unfinished file was left.")
        return 130  # Shells give this status to a program that Ctrl+C has ended.
    # Warnings are not printed after an error, so that a failure gives exactly one line.
    for message in messages:
        say(f"warning: {message}")
    return status


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Return the options. Unlike argparse, this allows lengths and paths to follow a flag."""
    parser = argument_parser()
    options, rest = parser.parse_known_args(arguments)
    if getattr(options, "shape", None) == [] and all(word.isdecimal() for word in rest):
        options.shape = list(map(int, rest))
    elif hasattr(options, "paths") and not any(word.startswith("-") for word in rest):
        options.paths += map(Path, rest)
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return options


def _describe(settings: Settings, prefix: str = "") -> Iterator[str]:
    """Yield the name, the value and the help of each setting."""
    for field in fields(type(settings)).values():
        value = getattr(settings, field.name)
        if field.nested:
            yield from _describe(value, f"{prefix}{field.name}.")
        else:
            choices = f" ({', '.join(field.choices)})" if field.choices else ""
            yield f"{prefix}{field.name}={json.dumps(value)}\n    {field.help}{choices}"


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of numbers, such as 1,3"
        ) from None


def argument_parser() -> argparse.ArgumentParser:
    """Return the parser of the command's arguments."""
    common = argparse.ArgumentParser(add_help=False)
    common.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        help="the file to write, or a folder for several",
    )
    common.add_argument("--overwrite", action="store_true", help="replace an older output")
    common.add_argument("--seed", type=int, help="the same seed gives the same result")
    common.add_argument("--quiet", action="store_true", help="show no progress bar")
    common.add_argument("--lossy", action="store_true", help="allow JPEG as the output")
    common.add_argument("--guide-channel", type=int, help="use this channel of the guide, from 0")

    learning = argparse.ArgumentParser(add_help=False)
    learning.add_argument("--method", choices=METHODS, help=f"by default, {DEFAULT}")
    learning.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a setting; `napari-frame settings METHOD` lists them",
    )
    learning.add_argument("--channel-axis", type=int, help="if the file does not mark it")
    learning.add_argument(
        "--guide-kind", choices=KINDS, help="by default, a few integers are labels"
    )
    learning.add_argument("--diameter", type=float, help="of a mask's points and lines, in pixels")
    learning.add_argument("--series", type=int, help="which of a file's images, from 0")
    depth = learning.add_mutually_exclusive_group()
    depth.add_argument("--slices", action="store_true", help="take a volume slice by slice")
    depth.add_argument("--volume", action="store_true", help="take an MRC image stack as a volume")

    parser = argparse.ArgumentParser(
        prog="napari-frame",
        description="Learn, synthesize and inpaint textures in scientific image files.",
    )
    parser.add_argument("--version", action="version", version=nf.__version__)
    commands = parser.add_subparsers(required=True, metavar="command")

    learn = commands.add_parser("learn", parents=[common, learning], help="write a .frame model")
    learn.add_argument("images", type=Path, nargs="+")
    learn.add_argument("--region", type=Path, help="a mask of where to learn")
    learn.add_argument(
        "--guide", type=Path, action="append", help="once for all images, or once for each"
    )
    learn.set_defaults(run=models.learn)

    synthesize = commands.add_parser("synthesize", parents=[common], help="draw a new texture")
    synthesize.add_argument("model", type=Path)
    synthesize.add_argument(
        "shape", type=int, nargs="*", help="three lengths make a volume; a .zarr can be any size"
    )
    synthesize.add_argument("--guide", type=Path, help="says what goes where, and gives the shape")
    for axis in "yx":
        synthesize.add_argument(f"--across-{axis}", type=Path, help="the model of those sections")
    synthesize.add_argument(
        "--mix",
        type=Path,
        action="append",
        default=[],
        help="another model to mix in; may be repeated",
    )
    synthesize.add_argument(
        "--weights", type=_numbers, help="of the mixed models, with commas; a --guide varies them"
    )
    synthesize.add_argument("--tileable", action="store_true", help="make opposite edges join")
    synthesize.set_defaults(run=models.synthesize)

    inpaint = commands.add_parser("inpaint", parents=[common, learning], help="fill a mask")
    inpaint.add_argument(
        "paths",
        type=Path,
        nargs="+",
        metavar="image",
        help="images or folders, and then the mask. With no mask, the missing pixels are filled",
    )
    inpaint.add_argument("--mask", type=Path, help="filled where it is not black or transparent")
    inpaint.add_argument("--guide", type=Path, help="another channel, a label map or a sketch")
    inpaint.add_argument("--missing", action="store_true", help="fill the missing pixels")
    inpaint.add_argument(
        "--find-defects", action="store_true", help="find each image's defects, and fill them"
    )
    inpaint.add_argument(
        "--kinds",
        help="of defects, with commas. By default, speck,line,constant,missing. "
        "unusual and shadow could be the specimen, and are filled only if named",
    )
    inpaint.add_argument(
        "--threshold",
        type=float,
        help=f"the score above which a pixel is a defect. By default, {findings.THRESHOLD:g}",
    )
    inpaint.add_argument("--grow", type=int, help="pixels to add around defects. By default, 0")
    inpaint.add_argument("--save-mask", type=Path, help="write which pixels were filled")
    inpaint.add_argument(
        "--cross-validate",
        type=Path,
        metavar="TABLE",
        help="test each image's holes where the truth is known, and write a .csv or .json",
    )
    inpaint.add_argument("--format", help="of the results in a folder, such as tif or ome.zarr")
    inpaint.add_argument("--invert-mask", action="store_true", help="fill what the mask leaves out")
    inpaint.add_argument("--model", type=Path, help="by default, learn around each hole")
    inpaint.add_argument("--values", choices=VALUE_KINDS, help="by default, judged from the image")
    inpaint.add_argument(
        "--estimate", choices=["sample", "mean"], default="sample", help="by default, a sample"
    )
    inpaint.set_defaults(run=batch.inpaint)

    settings = commands.add_parser("settings", help="list a method's settings and their defaults")
    settings.add_argument("method", choices=METHODS, nargs="?", default=DEFAULT)
    settings.set_defaults(run=lambda o: print(*_describe(METHODS[o.method].Settings()), sep="\n"))
    return parser
