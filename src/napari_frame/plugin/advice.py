"""Rewording advice that names Python's arguments or the command's flags, for the docks."""

from napari_frame.errors import reworded

#: What to do with a file that the Folder tab cannot repair as it is.
_REPAIR_ALONE = "open this file and use the Repair tab"

#: Patterns in the library's messages, each with the words that any tab shows in its place.
_REWORDINGS = {
    r"Check channel_axis, or learn a model with the same channels": (
        "Choose a Model that was learnt from as many channels"
    ),
    r", or set channel_axis if one axis of the image holds channels": "",
    r"learn with guide_kind='intensities'": "choose a floating-point Image as the Guide",
}
#: The same for the messages that the command's code gives about the files of a folder.
_FOLDER_REWORDINGS = _REWORDINGS | {
    r"Choose another name, or pass --overwrite": "Tick Replace earlier results",
    r"Choose another name\.$": "Choose another folder under Results to.",
    r"Choose another folder for the results": "Choose another folder under Results to",
    r"See --series\.": f"For the others, {_REPAIR_ALONE}.",
    r"Choose one with --series\.": f"To choose one, {_REPAIR_ALONE}.",
    r"Name one, as in '.*'\.$": f"To choose one, {_REPAIR_ALONE}.",
    r"Leave out --set and --model": (
        "On the Repair tab, choose no Model and leave How to learn at its defaults"
    ),
    r"(?<=searched for defects\. )Give a mask": "Set Fill to The same holes in every file",
    r"Write (a \.\w+(?:(?:,| or) a \.\w+)*)\.$": rf"To save \1, {_REPAIR_ALONE}.",
}


def with_controls(message: object, in_folder: bool = False) -> str:
    """Return a message that names a dock's controls. Set `in_folder` for the Folder tab."""
    return reworded(message, _FOLDER_REWORDINGS if in_folder else _REWORDINGS)
