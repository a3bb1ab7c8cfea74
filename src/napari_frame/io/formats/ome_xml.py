"""The OME-XML in a TIFF's description. Editing it as a DOM keeps what is not understood."""

import re
from collections.abc import Iterable, Sequence
from typing import Any
from xml.dom import minidom

from napari_frame.io.units import Scale

#: The attribute of Pixels that has the step along each axis, and its default unit.
STEPS = {
    "X": ("PhysicalSizeX", "µm"),
    "Y": ("PhysicalSizeY", "µm"),
    "Z": ("PhysicalSizeZ", "µm"),
    "T": ("TimeIncrement", "s"),
}
#: The elements that describe the array, or whose content `StoredImage` holds.
_SHARED = {
    "OME",
    "Image",
    "Pixels",
    "Channel",
    "LightPath",
    "TiffData",
    "UUID",
    "Description",
    "StructuredAnnotations",
    "AnnotationRef",
    "Value",
}
_NAMESPACE = "napari-frame/history"


def facts_of(xml: str, series: int) -> dict[str, Any]:
    """Return the fields of a `StoredImage` for one of the images."""
    document = minidom.parseString(xml)
    image = _found(document, "Image")[series]
    pixels, channels = _found(image, "Pixels")[0], _found(image, "Channel")
    names = tuple(own.getAttribute("Name") for own in channels)
    rest = {
        own.localName
        for own in _found(document, "*")
        if own.getAttribute("Namespace") != _NAMESPACE
    }
    rest |= {f"Channel {key}" for own in channels for key in dict(own.attributes)}
    rest -= _SHARED | {"Channel ID", "Channel Name", "Channel SamplesPerPixel"}
    return {
        "scales": {
            axis: scale
            for axis, (name, unit) in STEPS.items()
            if (
                scale := Scale.of(
                    pixels.getAttribute(name), pixels.getAttribute(f"{name}Unit") or unit
                )
            )
        },
        "channel_names": names if any(names) else (),
        "description": "".join(
            text.data for own in _children(image, "Description") for text in own.childNodes
        ),
        "unshared": (f"OME's {', '.join(sorted(rest))}",) * bool(rest),
    }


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
    root, image = _found(document, "OME")[0], _found(document, "Image")[series]

    def add(parent: Any, kind: str, before: Any = None, text: str = "", **attributes: str) -> Any:
        element = document.createElement(f"{root.prefix}:{kind}" if root.prefix else kind)
        for key, value in attributes.items():
            element.setAttribute(key, value)
        if text:
            element.appendChild(document.createTextNode(_legal(text)))
        return parent.insertBefore(element, before)

    for own in _found(document, "UUID"):
        if own.hasAttribute("FileName"):  # Only a file that holds all its planes is edited.
            own.setAttribute("FileName", _legal(name))
    for channel, own in zip(_found(image, "Channel"), channel_names, strict=False):
        channel.setAttribute("Name", _legal(own))
    if description:
        add(image, "Description", _children(image, "Pixels")[0], description)
    for line in history:
        annotations = _children(root, "StructuredAnnotations") or [
            add(root, "StructuredAnnotations", next(iter(_children(root, "ROI")), None))
        ]
        key = f"Annotation:napari-frame-{len(annotations[0].childNodes)}"
        add(
            add(annotations[0], "CommentAnnotation", ID=key, Namespace=_NAMESPACE),
            "Value",
            text=line,
        )
        add(image, "AnnotationRef", ID=key)
    return document.toxml("UTF-8")


def _found(node: Any, kind: str) -> list[Any]:
    return list(node.getElementsByTagNameNS("*", kind))


def _children(node: Any, kind: str) -> list[Any]:
    return [own for own in node.childNodes if own.nodeName.rpartition(":")[2] == kind]


def _legal(text: str) -> str:
    """Return the text with an escape for each character that XML forbids."""
    return re.sub(
        "[\0-\b\v\f\x0e-\x1f\ud800-\udfff\ufffe\uffff]", lambda found: ascii(found[0])[1:-1], text
    )
