"""What the docks do, as synchronous functions that take a viewer and layers and add the result.

Each new layer records how it was made in ``layer.metadata["napari_frame"]``. The examples start
from those of `napari_frame`, and from these lines. In napari's console, `viewer` is there already.

>>> import napari.components, napari_frame.scripting as scripting
>>> viewer = napari.components.ViewerModel()
>>> gravel, scratch = viewer.add_image(image, name="gravel"), viewer.add_labels(mask)
"""

from napari_frame.plugin.commands.anomaly import anomaly, defect_mask
from napari_frame.plugin.commands.evidence import evidence
from napari_frame.plugin.commands.inpaint import inpaint
from napari_frame.plugin.commands.learn import learn
from napari_frame.plugin.commands.retouch import retouch
from napari_frame.plugin.commands.segment import segment
from napari_frame.plugin.commands.synthesize import synthesize
from napari_frame.plugin.commands.uncertainty import uncertainty
from napari_frame.plugin.commands.validation import cross_validate
from napari_frame.plugin.layers.models import model_of
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.selections import new_mask

__all__ = [
    "Pixels",
    "anomaly",
    "cross_validate",
    "defect_mask",
    "evidence",
    "inpaint",
    "learn",
    "model_of",
    "new_mask",
    "retouch",
    "segment",
    "synthesize",
    "uncertainty",
]
