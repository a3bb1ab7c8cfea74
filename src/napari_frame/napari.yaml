name: napari-frame
display_name: FRAME textures
