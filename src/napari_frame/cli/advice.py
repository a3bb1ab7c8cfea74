"""Rewording the library's advice, which names Python arguments, to name the command's flags."""

from napari_frame.errors import reworded

#: Patterns in the library's messages, each with the words that the command shows in its place.
_REWORDINGS = {
    r"Pass chunks=\d+ to get a lazy dask array of any size": "Write a .zarr, which can be larger",
    r"Give larger chunks or a smaller shape": "Give a smaller shape",
    r"shape=(\S.*) does not fit a ": r"The shape \1 does not fit a ",
    r"channel_axis=(\S+) does not fit (.*), or None": r"--channel-axis \1 does not fit \2",
    r"Check channel_axis,": "Check --channel-axis,",
    r"rng=(\S+) is not a seed\..*": r"--seed \1 is not a seed. Give a whole number from 0 up.",
    r"The margin is not": "--grow is not",
    r"There is a guide_kind but no guide\. Give a guide, or leave out both": (
        "--guide-kind needs a --guide"
    ),
    r"learn with guide_kind='(\w+)'": r"learn with --guide-kind \1",
    r"Use the method '(\w+)', with keep_pixels on": r"Use --method \1 with --set keep_pixels=true",
    r"learn with keep_pixels off": "learn with --set keep_pixels=false",
    r"Only the method '(\w+)' makes": r"Only --method \1 makes",
    r"no model, by the method '(\w+)'": r"no --model, by --method \1",
    r"(Learn the textures) with the method '(\w+)'": r"\1 with --method \2",
    r"Give an array of booleans, integers or floats": "Give a file of integers or floats",
    r"NestedSettings\(categorical=True\)": "--method nested --set categorical=true",
    # The value of a --set is read as JSON.
    r"Give a bool\.": "Give true or false.",
    r"(The setting .*), or None\.": r"\1, or null.",
    r"The setting '(\w+)' cannot be .* Give a \w+Settings\.": (
        r"The setting '\1' is a group. Change one of its members with --set \1.NAME=VALUE."
    ),
}


def with_flags(message: object) -> str:
    """Return a message with the command's flags in the place of Python's arguments."""
    return reworded(message, _REWORDINGS)
