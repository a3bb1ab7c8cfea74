"""``napari-frame inpaint``: which files it reads and writes, one or many."""

import argparse
import glob
from collections.abc import Sequence
from pathlib import Path

from napari_frame.errors import InputError
from napari_frame.io.images import file_of, format_of, suffix_of
from napari_frame.progress import Progress
from .options import progress_bar, say, warnings_afterwards
from .repair import Repairer


def inpaint(options: argparse.Namespace) -> int:
    """Repair each image, and return the exit status. One that fails stops no other."""
    paths, mask_path = list(options.paths), options.mask
    if mask_path is None and len(paths) > 1 and not (options.missing or options.find_defects):
        mask_path = paths.pop()
    sources = [own for path in paths for own in _expanded(path)]
    many = sources != paths[:1] or (
        not suffix_of(options.output) and (options.output.is_dir() or not options.output.suffix)
    )
    if not many:
        repairer = Repairer(options, mask_path)
        with progress_bar(options) as listener:
            repairer.repair(sources[0], options.output, options.save_mask, listener)
        return 0

    sources = [
        own
        for own in dict.fromkeys(sources)
        if own.resolve() not in [path.resolve() for path in (mask_path, options.guide) if path]
    ]
    repairer, names = Repairer(options, mask_path, sources), _names(sources, options)
    for folder in filter(None, [options.output, options.save_mask]):
        if suffix_of(folder):
            raise InputError(f"Several images go into a folder, and {folder} names a file.")
        if any(file_of(own).resolve().parent == folder.resolve() for own in sources):
            raise InputError(f"{folder} holds the inputs. Choose another folder for the results.")
        folder.mkdir(parents=True, exist_ok=True)
    failed = skipped = 0
    with progress_bar(options) as listener:
        for source, part in Progress(listener).over(sources):
            target = options.output / names[source]
            if target.exists() and not options.overwrite:
                skipped += 1
            else:
                failed += not _attempt(repairer, source, target, options.save_mask, part)
            part.report(source.name[:25], 1.0)
    if not options.quiet:
        say(f"{len(sources) - failed - skipped} filled, {skipped} done before, {failed} failed.")
    return int(failed > 0)


def _attempt(
    repairer: Repairer, source: Path, target: Path, masks: Path | None, part: Progress
) -> bool:
    """Repair one of many images, and return whether that succeeded."""
    try:
        with warnings_afterwards(f"{source}: "):
            mask = masks and masks / f"{target.name}.mask.tif"
            repairer.repair(source, target, mask, part.listener)
    except Exception as error:
        say(error if str(source) in str(error) else f"{source}: {error}")
        return False
    return True


def _expanded(path: Path) -> list[Path]:
    """Return the images in a folder, or those that match a pattern, as no shell on Windows does."""
    if path.is_dir() and not suffix_of(path):
        found = sorted(own for own in path.iterdir() if suffix_of(own) and own.name[0] != ".")
        if not found:
            raise InputError(f"The folder {path} holds no image of a known format.")
        return found
    return [path] if file_of(path).exists() else sorted(map(Path, glob.glob(str(path)))) or [path]  # noqa: PTH207


def _names(sources: Sequence[Path], options: argparse.Namespace) -> dict[Path, str]:
    """Return the name of each image's result. A JPEG becomes a PNG unless a JPEG is asked for."""
    names, taken = {}, set()
    for source in sources:
        file = file_of(source)
        old = suffix_of(file)
        lossy = old and format_of(file) == "jpeg" and not options.lossy
        new = f".{options.format.lstrip('.')}" if options.format else ".png" if lossy else old
        new = ".tif" if new.lower() in (".dm3", ".dm4") else new  # They cannot be written.
        name = file.name.removesuffix(old) + new
        if name.lower() in taken:
            raise InputError(f"{source} and another image would both become {name}. Rename one.")
        names[source] = name
        taken.add(name.lower())
    return names
