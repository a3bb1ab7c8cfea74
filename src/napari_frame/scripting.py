"""What the docks do, as synchronous functions that take a viewer and layers and add the result.

Each new layer records how it was made in ``layer.metadata["napari_frame"]``.
"""

from napari_frame.plugin.jobs.defects import defect_mask
from napari_frame.plugin.layers.models import model_of
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.selections import new_mask
from napari_frame.plugin.scripting import (
    anomaly,
    evidence,
    inpaint,
    learn,
    segment,
    synthesize,
    uncertainty,
)

__all__ = [
    "Pixels",
    "anomaly",
    "defect_mask",
    "evidence",
    "inpaint",
    "learn",
    "model_of",
    "new_mask",
    "segment",
    "synthesize",
    "uncertainty",
]
