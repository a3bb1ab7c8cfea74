"""What the docks do, as synchronous functions that take a viewer and layers and add the result.

Each new layer records how it was made in ``layer.metadata["napari_frame"]``.
"""

from napari_frame.plugin.layers.models import model_of
from napari_frame.plugin.layers.selections import new_mask
from napari_frame.plugin.scripting import inpaint, learn, synthesize

__all__ = ["inpaint", "learn", "model_of", "new_mask", "synthesize"]
