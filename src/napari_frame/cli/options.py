"""What the commands share: their settings, seeds, outputs, progress bar and warnings."""

import argparse
import json
import secrets
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

import napari_frame as nf
from napari_frame.errors import InputError
from napari_frame.io.images import read_image
from napari_frame.io.paths import check_output, format_of, located
from napari_frame.io.stored import StoredImage
from napari_frame.methods import choose
from napari_frame.progress import Listener
from napari_frame.settings import Settings, updated
from .advice import with_flags


def method_and_settings(options: argparse.Namespace, labels: bool) -> tuple[str, Settings]:
    """Return the method and the settings that the options ask for.

    An image of `labels` gets the categorical nested method, unless the user names another method
    or changes settings without naming a method.
    """
    if labels and (options.method == "nested" or not (options.method or options.set)):
        method, settings = choose(None, nf.NestedSettings(categorical=True))
    else:
        method, settings = choose(options.method, None)
    for assignment in options.set:
        path, _, text = assignment.partition("=")
        try:
            change: Any = json.loads(text)
        except ValueError:
            change = text
        for name in reversed(path.split(".")):
            change = {name: change}
        settings = updated(settings, change)
    return method, settings


@contextmanager
def progress_bar(options: argparse.Namespace) -> Iterator[Listener]:
    """Yield a listener that draws a bar."""
    layout = "{desc:<26}{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=1, bar_format=layout, disable=options.quiet, miniters=0, smoothing=0) as bar:

        def show(report: nf.Report) -> None:
            bar.set_description_str(printable(report.stage), refresh=False)
            bar.update(report.fraction - bar.n)

        yield show


def seed_of(options: argparse.Namespace) -> int:
    """Return the seed that was given, or a fresh one that the history can record."""
    return secrets.randbelow(10**6) if options.seed is None else options.seed


def chosen_image(path: Path, options: argparse.Namespace) -> tuple[StoredImage, Path, int | None]:
    """Return the image that a path and the options name, its file, and its series if named."""
    path, series = located(path, options.series)
    image = read_image(path, series or 0)
    if image.choices and series is None:
        raise InputError(
            f"{path} holds several datasets: {', '.join(image.choices[:8])}. Name one, as in "
            f"'{path.name}[{image.choices[0]}]'."
        )
    if options.volume:
        image = replace(image, separate=False)
    if getattr(options, "values", None) == "intensities":
        image = replace(image, labels=False)
    return image.with_channels(options.channel_axis), path, series


def check_target(path: Path, inputs: Sequence[Path | None], options: argparse.Namespace) -> None:
    """Raise `InputError` if writing an image to `path` would lose data without consent."""
    if format_of(path) == "jpeg" and not options.lossy:
        raise InputError(
            f"{path} would be a JPEG, which changes every pixel. Write a .png or a .tif, or "
            "pass --lossy."
        )
    check_output(path, [source for source in inputs if source], options.overwrite)


def message_of(error: Exception) -> str:
    """Return an error's message. That of the system starts with its file, and has no number."""
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename2 or error.filename}: {error.strerror}."
    return str(error) or type(error).__name__


def say(message: object) -> None:
    """Write a message to the standard error in the command's terms, above any progress bar."""
    tqdm.write(f"napari-frame: {printable(with_flags(message))}", sys.stderr)


def printable(message: object) -> str:
    """Return a message as one line that cannot control a terminal."""
    line = " ".join(str(message).splitlines())
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
