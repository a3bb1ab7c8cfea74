"""Asking where to save."""

import re
from collections.abc import Sequence
from pathlib import Path

from napari.layers import Layer
from qtpy.QtWidgets import QFileDialog, QWidget

from napari_frame.errors import InputError
from napari_frame.io.paths import format_of, stem_of, suffix_of
from napari_frame.io.stored import is_ome
from napari_frame.plugin.layers.records import file_of
from napari_frame.plugin.notices import show_failure

#: The file types that the Save dialog lists.
_IMAGE_PATTERNS = "*.tif *.tiff *.zarr *.png *.mrc *.fits *.nii *.nii.gz *.h5"


def ask_for_image_path(parent: QWidget, layers: Sequence[Layer]) -> Path | None:
    """Ask where to save a result, and return the path, or None if no path was chosen.

    The dialog suggests the folder and format of the source file. It suggests PNG for a JPEG, and
    TIFF for a format that cannot be written.
    """
    source, name = Path(file_of(layers[0]) or "image.tif"), layers[0].name
    if len(layers) > 1 and file_of(layers[0]):  # The layers are named after their channels.
        name = f"{stem_of(source)} {name.split()[-1]}"
    kind = format_of(source) if suffix_of(source) else None
    if kind == "jpeg":
        suffix = ".png"
    else:
        suffix = ".tif" if kind in (None, "dm") else suffix_of(source)
        suffix = f".ome{suffix}" if is_ome(source) else suffix
    file_filter = f"Images ({_IMAGE_PATTERNS} *{suffix})"
    return _ask(parent, "Save result", source.parent, name, suffix, file_filter)


def ask_for_model_path(parent: QWidget, layer: Layer) -> Path | None:
    """Ask where to save a model, and return the path, or None if no path was chosen."""
    folder = Path(file_of(layer) or "model").parent
    return _ask(parent, "Save model", folder, layer.name, ".frame", "Texture model (*.frame)")


def _ask(
    parent: QWidget, title: str, folder: Path, name: str, suffix: str, file_filter: str
) -> Path | None:
    """Return the path that the user chooses, with a suffix, or None."""
    offered = folder / (re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name) + suffix)
    chosen, _ = QFileDialog.getSaveFileName(parent, title, str(offered), file_filter)
    if not chosen:
        return None
    has_suffix = chosen.lower().endswith(suffix) if suffix == ".frame" else suffix_of(Path(chosen))
    path = Path(chosen if has_suffix else chosen + suffix)
    # The dialog confirmed overwriting only for the name as typed, without the suffix.
    if not has_suffix and path.exists():
        show_failure(
            InputError(f"{path} exists already. Choose it by its whole name to replace it.")
        )
        return None
    return path
