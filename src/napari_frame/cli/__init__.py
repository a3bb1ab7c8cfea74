"""The ``napari-frame`` command, and the image files that it reads and writes."""
