"""``napari-frame inpaint``: which files it reads and writes, one or many."""

import argparse
import glob
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from napari_frame.errors import Cancelled, InputError, collected_warnings, warn
from napari_frame.io.paths import file_of, format_of, suffix_of
from napari_frame.progress import Listener, Progress
from .options import message_of, printable, progress_bar, say
from .repair import Filled, Repairer


class Outcome(NamedTuple):
    """What became of one of several files.

    Nothing was `filled` if there is an `error`, or if the result existed already.
    """

    source: Path
    filled: Filled | None = None
    error: str = ""
    warnings: tuple[str, ...] = ()


def inpaint(options: argparse.Namespace) -> int:
    """Repair each image, and return the exit status. A failed image does not stop the others."""
    paths, mask_path = list(options.paths), options.mask
    if mask_path is None and len(paths) > 1 and not (options.missing or options.find_defects):
        mask_path = paths.pop()
    sources = [source for path in paths for source in expanded(path)]
    output = options.output
    writes_folder = not suffix_of(output) and (output.is_dir() or not output.suffix)
    if sources == paths[:1] and not writes_folder:  # The user named one image and one result.
        if options.format:
            warn(f"--format is for results in a folder. The name {output} gave the format.")
        repairer = Repairer(options, mask_path)
        with progress_bar(options) as listener:
            filled = repairer.repair(sources[0], output, options.save_mask, listener)
        _print_outcome(Outcome(sources[0], filled), options)
        return 0

    if mask_path is None and len(paths) == 2 and suffix_of(output):
        raise InputError(
            f"Several images go into a folder, and {output} names a file. If {paths[1]} is the "
            "mask, give it as --mask."
        )
    outcomes = []
    with progress_bar(options) as listener:
        for outcome in repair_all(sources, mask_path, options, listener):
            _print_outcome(outcome, options)
            outcomes.append(outcome)
    done = sum(1 for outcome in outcomes if outcome.filled)
    failed = sum(1 for outcome in outcomes if outcome.error)
    if not options.quiet:
        say(f"{done} filled, {len(outcomes) - done - failed} done before, {failed} failed.")
    return 1 if failed else 0


def repair_all(
    sources: Sequence[Path], mask: Path | None, options: argparse.Namespace, listener: Listener
) -> Iterator[Outcome]:
    """Repair files into the output folder, and yield the outcome of each in turn."""
    not_images = [path.resolve() for path in (mask, options.guide) if path]
    sources = [source for source in dict.fromkeys(sources) if source.resolve() not in not_images]
    repairer, names = Repairer(options, mask, sources), _result_names(sources, options)
    for folder in filter(None, [options.output, options.save_mask]):
        if suffix_of(folder):
            raise InputError(f"Several images go into a folder, and {folder} names a file.")
        if any(file_of(source).resolve().parent == folder.resolve() for source in sources):
            raise InputError(f"{folder} holds the inputs. Choose another folder for the results.")
        folder.mkdir(parents=True, exist_ok=True)
    for source, part in Progress(listener).over(sources):
        target = options.output / names[source]
        if target.exists() and not options.overwrite:
            yield Outcome(source)
        else:
            yield _attempt(repairer, source, target, options.save_mask, part)
        part.report(source.name[:25], 1.0)


def _attempt(
    repairer: Repairer, source: Path, target: Path, mask_folder: Path | None, part: Progress
) -> Outcome:
    """Return the outcome of repairing one of many images."""
    try:
        with collected_warnings() as messages:
            mask = mask_folder and mask_folder / f"{target.name}.mask.tif"
            filled = repairer.repair(source, target, mask, part.listener)
    except Cancelled:
        raise
    except Exception as error:
        return Outcome(source, error=message_of(error))
    return Outcome(source, filled, warnings=tuple(messages))


def _print_outcome(outcome: Outcome, options: argparse.Namespace) -> None:
    """Print a file's error or warnings, and how much of it was found to be damaged."""
    source, filled, error, messages = outcome
    if error:
        say(error if str(source) in error else f"{source}: {error}")
    if filled and options.find_defects:
        line = f"{source}: filled {filled.pixels} pixels, {filled.share:.3%} of the image."
        tqdm.write(printable(line), sys.stdout)
    for message in messages:
        say(f"warning: {source}: {message}")


def expanded(path: Path) -> list[Path]:
    """Return the images in a folder, or the paths that match a pattern, or else the path itself.

    Patterns are expanded here because shells on Windows do not expand them.
    """
    if path.is_dir() and not suffix_of(path):
        images = sorted(
            entry for entry in path.iterdir() if suffix_of(entry) and entry.name[0] != "."
        )
        if not images:
            raise InputError(f"The folder {path} holds no image of a known format.")
        return images
    if file_of(path).exists():
        return [path]
    return sorted(map(Path, glob.glob(str(path)))) or [path]  # noqa: PTH207


def _result_names(sources: Sequence[Path], options: argparse.Namespace) -> dict[Path, str]:
    """Return the name of each image's result. No two may be the same."""
    names, taken = {}, set()
    for source in sources:
        file = file_of(source)
        name = file.name.removesuffix(suffix_of(file)) + _result_suffix(file, options)
        if name.lower() in taken:
            raise InputError(f"{source} and another image would both become {name}. Rename one.")
        names[source] = name
        taken.add(name.lower())
    return names


def _result_suffix(file: Path, options: argparse.Namespace) -> str:
    """Return the extension of a file's result. A JPEG becomes a PNG unless a JPEG is asked for."""
    suffix = suffix_of(file)
    if options.format:
        suffix = f".{options.format.lstrip('.')}"
    elif suffix and format_of(file) == "jpeg" and not options.lossy:
        suffix = ".png"
    return ".tif" if suffix.lower() in (".dm3", ".dm4") else suffix  # Those cannot be written.
