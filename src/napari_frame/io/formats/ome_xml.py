"""The OME-XML in a TIFF's description. Editing it as a DOM keeps what is not understood."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from xml.dom import minidom

from napari_frame.io.units import Scale

#: The attribute of Pixels that has the step along each axis, and its default unit.
_STEPS = {
    "X": ("PhysicalSizeX", "µm"),
    "Y": ("PhysicalSizeY", "µm"),
    "Z": ("PhysicalSizeZ", "µm"),
    "T": ("TimeIncrement", "s"),
}
#: The elements that describe the array, or whose content `StoredImage` holds.
_SHARED_ELEMENTS = {
    *("OME", "Image", "Pixels", "Channel", "LightPath", "TiffData", "UUID"),
    *("Description", "StructuredAnnotations", "AnnotationRef", "Value"),
}
#: The namespace of the annotations that hold the history.
_NAMESPACE = "napari-frame/history"


def facts_of(xml: str, series: int) -> dict[str, Any]:
    """Return the fields of a `StoredImage` for one of the images."""
    document = minidom.parseString(xml)
    image = _descendants(document, "Image")[series]
    pixels, channels = _descendants(image, "Pixels")[0], _descendants(image, "Channel")
    names = tuple(channel.getAttribute("Name") for channel in channels)
    unshared = {
        element.localName
        for element in _descendants(document, "*")
        if element.getAttribute("Namespace") != _NAMESPACE
    }
    unshared |= {f"Channel {key}" for channel in channels for key in dict(channel.attributes)}
    unshared -= _SHARED_ELEMENTS | {"Channel ID", "Channel Name", "Channel SamplesPerPixel"}
    scales = {
        axis: Scale.of(pixels.getAttribute(name), pixels.getAttribute(f"{name}Unit") or unit)
        for axis, (name, unit) in _STEPS.items()
    }
    texts = [text.data for node in _children(image, "Description") for text in node.childNodes]
    return {
        "scales": {axis: scale for axis, scale in scales.items() if scale},
        "channel_names": names if any(names) else (),
        "description": "".join(texts),
        "unshared": (f"OME's {', '.join(sorted(unshared))}",) if unshared else (),
    }


def step_attributes(scales: Mapping[str, Scale | None]) -> dict[str, str]:
    """Return the attributes of Pixels for some scales. A step in time must have a unit."""
    attributes: dict[str, str] = {}
    for axis, (name, _) in _STEPS.items():
        if (scale := scales.get(axis)) and (scale.unit or axis != "T"):
            attributes |= {name: repr(scale.size), f"{name}Unit": scale.symbol}
    return attributes


def annotated(
    xml: str,
    series: int,
    name: str,
    history: Iterable[str],
    channel_names: Sequence[str] = (),
    description: str = "",
) -> bytes:
    """Return the XML of a file that is now called `name`, with texts added to one of its images."""
    document = minidom.parseString(xml)
    root, image = _descendants(document, "OME")[0], _descendants(document, "Image")[series]

    def add(parent: Any, kind: str, before: Any = None, text: str = "", **attributes: str) -> Any:
        element = document.createElement(f"{root.prefix}:{kind}" if root.prefix else kind)
        for key, value in attributes.items():
            element.setAttribute(key, value)
        if text:
            element.appendChild(document.createTextNode(_legal(text)))
        return parent.insertBefore(element, before)

    for uuid in _descendants(document, "UUID"):
        if uuid.hasAttribute("FileName"):  # Only a file that holds all its planes is edited.
            uuid.setAttribute("FileName", _legal(name))
    for channel, channel_name in zip(_descendants(image, "Channel"), channel_names, strict=False):
        channel.setAttribute("Name", _legal(channel_name))
    if description:
        add(image, "Description", before=_children(image, "Pixels")[0], text=description)
    for line in history:
        if not _children(root, "StructuredAnnotations"):  # The schema has them before any ROI.
            add(root, "StructuredAnnotations", before=next(iter(_children(root, "ROI")), None))
        annotations = _children(root, "StructuredAnnotations")[0]
        key = f"Annotation:napari-frame-{len(annotations.childNodes)}"
        comment = add(annotations, "CommentAnnotation", ID=key, Namespace=_NAMESPACE)
        add(comment, "Value", text=line)
        add(image, "AnnotationRef", ID=key)
    return document.toxml("UTF-8")


def _descendants(node: Any, kind: str) -> list[Any]:
    return list(node.getElementsByTagNameNS("*", kind))


def _children(node: Any, kind: str) -> list[Any]:
    return [child for child in node.childNodes if child.nodeName.rpartition(":")[2] == kind]


def _legal(text: str) -> str:
    """Return the text with an escape for each character that XML forbids."""
    return re.sub(
        "[\0-\b\v\f\x0e-\x1f\ud800-\udfff\ufffe\uffff]", lambda match: ascii(match[0])[1:-1], text
    )
