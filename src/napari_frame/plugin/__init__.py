"""The napari side: the only part of the package that imports napari or Qt."""
