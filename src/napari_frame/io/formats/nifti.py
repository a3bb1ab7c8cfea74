"""NIfTI, through nibabel. Its first axis runs fastest, so the axes are read in reverse order."""

import gzip
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from napari_frame.arrays.encoding import cast, limits
from napari_frame.errors import InputError
from napari_frame.io import invented
from napari_frame.io.chunks import read_array
from napari_frame.io.stored import StoredImage, check_series
from napari_frame.io.units import Scale
from napari_frame.tiling.fills import Fill

#: The code of the header extensions that hold text.
_COMMENT_CODE = 6
#: The start of the comment that holds the history.
_HISTORY_PREFIX = b"history "
#: The start of the comment that holds the note of invented pixels.
_NOTE_PREFIX = invented.NAME.encode() + b" "
#: The dtype in which each dtype that the format lacks is written. No value changes.
_WIDER_DTYPES = {"bool": "uint8", "float16": "float32"}


class _Reversed:
    """The values of an image on demand, scaled as its header says, with the axes reversed."""

    def __init__(self, proxy: Any) -> None:
        self._proxy, self.shape = proxy, proxy.shape[::-1]
        self.dtype = proxy[(slice(1),) * len(self.shape)].dtype

    def __getitem__(self, box: Any) -> Any:
        return self._proxy[box[::-1]].T


def read(path: Path, series: int) -> StoredImage:
    check_series(path, series)
    image: Any = nibabel.load(path, mmap=False)
    header, values = image.header, _Reversed(image.dataobj)
    axes, (space, time) = "XYZT".ljust(image.ndim, "Q")[: image.ndim], header.get_xyzt_units()
    steps = zip(axes[:4], header.get_zooms(), [space] * 3 + [time], strict=False)
    scales = {axis: Scale.of(str(size), unit) for axis, size, unit in steps}
    return StoredImage(
        (read_array(path, values, (1,) * (image.ndim - 2) + values.shape[-2:]),),
        axes[::-1],
        scales,
        description=header["descrip"].item().decode(errors="replace"),
        history=tuple(_comment(header, _HISTORY_PREFIX).decode(errors="replace").splitlines()),
        unshared=("the position and orientation in the scanner",),
        rounds=(image.dataobj.slope, image.dataobj.inter) != (1, 0),
    )


def check(path: Path, image: StoredImage) -> None:
    if "S" in image.axes or not image.axes.endswith("YX") or image.data.ndim > 7:
        raise InputError(f"NIfTI cannot hold the axes {image.axes}. Write a .tif or a .zarr.")


def write(path: Path, image: StoredImage) -> set[str]:
    name, data = image.data.dtype.name, np.asarray(image.data)
    data, axes = data.astype(_WIDER_DTYPES.get(name, name)), image.axes
    if axes[-3:-2] == "T":  # NIfTI's third axis is spatial, so time must be the fourth.
        data, axes = data[..., None, :, :], axes.replace("YX", "ZYX")
    units = ["millimeter"] * 3 + ["second"] * 4
    steps = [
        s.to(u) if (s := image.scales.get(a)) else 1
        for a, u in zip(axes[::-1], units, strict=False)
    ]
    steps = np.nan_to_num(steps, nan=1).tolist()
    affine = np.diag([*steps[:2], steps[2] if data.ndim > 2 else 1, 1])
    nifti = nibabel.Nifti1Image(data.T, affine, dtype=data.dtype)
    nifti.header.set_zooms(steps)
    scaled_axes = {axis for axis, scale in image.scales.items() if scale}
    nifti.header.set_xyzt_units(
        "mm" if "X" in scaled_axes else None, "sec" if "T" in scaled_axes else None
    )
    _set_comment(nifti.header, _HISTORY_PREFIX, "\n".join(image.history).encode())
    nibabel.save(nifti, path)
    return {*"XYZT", "history"}


def edit(source: Path, path: Path, series: int, fills: Sequence[Fill], record: str) -> None:
    def change(header: Any, raw: Any) -> None:
        slope, intercept = header.get_slope_inter()
        values = fills[0].values
        if slope is not None and (slope, intercept) != (1, 0):
            values = cast((values - intercept) / slope, *limits(raw.dtype))
        raw.T[tuple(fills[0].points)] = values
        history = _comment(header, _HISTORY_PREFIX) + b"\n" + record.encode()
        _set_comment(header, _HISTORY_PREFIX, history.strip())

    _rewrite(source, path, change)


def note(path: Path) -> bytes:
    return _comment(nibabel.load(path).header, _NOTE_PREFIX)


def set_note(path: Path, content: bytes) -> None:
    _rewrite(path, path, lambda header, _: _set_comment(header, _NOTE_PREFIX, content))


def _rewrite(source: Path, path: Path, change: Callable[[Any, Any], None]) -> None:
    """Copy a file to `path`, after ``change(header, raw)`` has edited its header and raw values.

    Saving through nibabel's image would scale the values anew.
    """
    image: Any = nibabel.load(source, mmap=False)
    with nibabel.openers.Opener(source) as file:
        header = image.header_class.from_fileobj(file)
    raw = np.array(image.dataobj.get_unscaled())
    change(header, raw)
    header.set_data_offset(0)  # Writing it then finds the room that the extensions need.
    with tempfile.TemporaryFile() as draft:
        header.write_to(draft)
        draft.write(bytes(int(header.get_data_offset()) - draft.tell()))
        draft.write(raw.tobytes("F"))
        draft.seek(0)
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "wb") as target:
            shutil.copyfileobj(draft, target)


def _comment(header: Any, prefix: bytes) -> bytes:
    """Return the rest of the header's first comment that starts with `prefix`, or else b""."""
    comments = (
        extension.get_content()
        for extension in header.extensions
        if extension.get_code() == _COMMENT_CODE
    )
    return next((text.removeprefix(prefix) for text in comments if text.startswith(prefix)), b"")


def _set_comment(header: Any, prefix: bytes, text: bytes) -> None:
    header.extensions[:] = [
        extension
        for extension in header.extensions
        if extension.get_code() != _COMMENT_CODE or not extension.get_content().startswith(prefix)
    ]
    if text:
        header.extensions.append(nibabel.nifti1.Nifti1Extension(_COMMENT_CODE, prefix + text))
