"""What a path says: its format, the image that it names, and whether it may be written."""

import re
from collections.abc import Sequence
from pathlib import Path

from napari_frame.errors import InputError
from .chunks import reading
from .formats import Format
from .libraries import import_for

_SUFFIXES = {
    "tiff": (".tif", ".tiff", ".btf", ".svs"),
    "png": (".png",),
    "zarr": (".zarr",),
    "mrc": (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".preali", ".mrc.gz", ".map.gz"),
    "fits": (".fits", ".fit", ".fts", ".fits.gz", ".fits.fz", ".fz"),
    "jpeg": (".jpg", ".jpeg"),
    "nifti": (".nii", ".nii.gz"),
    "hdf5": (".h5", ".hdf5", ".hdf", ".nxs", ".nx5"),
    "dm": (".dm3", ".dm4"),
}
#: The library that each optional format needs.
_LIBRARIES = {"fits": "astropy", "nifti": "nibabel", "hdf5": "h5py", "dm": "ncempy"}


def suffix_of(path: Path) -> str:
    """Return the extension that gives a file's format, in its original case, or else ""."""
    ends = (end for ends in _SUFFIXES.values() for end in ends if path.name.lower().endswith(end))
    return next((path.name[-len(end) :] for end in ends), "")


def stem_of(path: Path) -> str:
    """Return a file's name without its format's extension and without ``.ome``."""
    return re.sub(r"(?i)\.ome$", "", path.name.removesuffix(suffix_of(path)))


def format_of(path: Path) -> str:
    """Return the name of the format that a path's extension gives, in either case."""
    for name, ends in _SUFFIXES.items():
        if suffix_of(path).lower() in ends:
            return name
    known = ", ".join(ends[0] for ends in _SUFFIXES.values())
    raise InputError(f"{path} is of no known format. Use one of: {known}.")


def format_module(path: Path) -> Format:
    """Return the module of `formats` that reads and writes a path."""
    name = format_of(path)
    module: Format = import_for(path, f"{__package__}.formats.{name}", _LIBRARIES.get(name))
    return module


def file_of(path: Path) -> Path:
    """Return the file of a path that may name one of its images, as ``scan.fits[DQ]`` does."""
    named = re.fullmatch(r"(.+?)\[.+\]", str(path))
    return Path(named[1]) if named and not path.exists() and Path(named[1]).is_file() else path


def located(path: Path, series: int | None = None) -> tuple[Path, int | None]:
    """Return a path's file, and the number of the image that it names, or else `series`."""
    if (file := file_of(path)) == path:
        return path, series
    name, module = str(path)[len(str(file)) + 1 : -1], format_module(file)
    if not hasattr(module, "number_of"):
        raise InputError(f"The images of {file} have no names. Choose one with --series.")
    with reading(file):
        return file, module.number_of(file, name)


def check_output(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse, before any work is done, a path that must not or cannot be written."""
    target = path.resolve()
    for source in (file.resolve() for file in map(file_of, inputs) if file.exists()):
        nested = target.is_relative_to(source) or source.is_relative_to(target)
        if nested or (target.exists() and target.samefile(source)):
            raise InputError(
                f"Writing {path} would change the input {source}. Choose another name."
            )
    if target.exists() and not overwrite:
        raise InputError(f"{path} exists already. Choose another name, or pass --overwrite.")
    if not target.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")
