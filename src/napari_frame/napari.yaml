name: napari-frame
display_name: FRAME textures
categories: [Image Processing]
contributions:
  commands:
    - id: napari-frame.inpaint
      title: Inpaint
      python_name: napari_frame.plugin.docks:Inpaint
    - id: napari-frame.synthesize
      title: Learn and synthesize
      python_name: napari_frame.plugin.docks:LearnAndSynthesize
    - id: napari-frame.segment
      title: Segment textures
      python_name: napari_frame.plugin.docks:SegmentTextures
    - id: napari-frame.read
      title: Open an image with its calibration, outlines, or a texture model
      python_name: napari_frame.plugin.files:get_reader
    - id: napari-frame.write
      title: Save a texture model, which may hold pixels of its example
      python_name: napari_frame.plugin.files:write
    - id: napari-frame.write_layer
      title: Save an image with its metadata and history
      python_name: napari_frame.plugin.files:write_layer
    - id: napari-frame.write_labels
      title: Save labels with their metadata and history
      python_name: napari_frame.plugin.files:write_layer
    - id: napari-frame.write_channels
      title: Save channels as one image with their metadata and history
      python_name: napari_frame.plugin.files:write_channels
    - id: napari-frame.damaged_gravel
      title: Open damaged gravel and its mask
      python_name: napari_frame.plugin.samples:damaged_gravel
    - id: napari-frame.brick
      title: Open brick
      python_name: napari_frame.plugin.samples:brick
    - id: napari-frame.grass
      title: Open grass
      python_name: napari_frame.plugin.samples:grass
    - id: napari-frame.tissue
      title: Open stained tissue
      python_name: napari_frame.plugin.samples:tissue
  widgets:
    - command: napari-frame.inpaint
      display_name: Inpaint
    - command: napari-frame.synthesize
      display_name: Learn and synthesize
    - command: napari-frame.segment
      display_name: Segment textures
  menus:
    napari/layers/filter:
      - command: napari-frame.inpaint
    napari/layers/segment:
      - command: napari-frame.segment
  readers:
    - command: napari-frame.read
      accepts_directories: true  # A zarr is one.
      filename_patterns: [
        "*.frame",
        "*.tif", "*.tiff", "*.btf", "*.svs", "*.png", "*.jpg", "*.jpeg", "*.zarr",
        "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.ali", "*.preali", "*.mrc.gz", "*.map.gz",
        "*.fits", "*.fit", "*.fts", "*.fits.gz", "*.fz", "*.nii", "*.nii.gz",
        "*.h5", "*.hdf5", "*.hdf", "*.nxs", "*.nx5", "*.dm3", "*.dm4",
        "*.roi", "*.zip", "*.geojson", "*.json", "*.reg", "*.csv",
      ]
  writers:
    - command: napari-frame.write
      display_name: Texture model
      layer_types: [image]
      filename_extensions: [.frame]
    - command: napari-frame.write_layer
      display_name: Image with its metadata
      layer_types: [image]
      filename_extensions: &images [.tif, .tiff, .ome.tif, .zarr, .ome.zarr, .png, .mrc, .fits, .nii, .nii.gz, .h5]
    - command: napari-frame.write_labels
      display_name: Labels with their metadata
      layer_types: [labels]
      filename_extensions: *images
    - command: napari-frame.write_channels
      display_name: Channels with their metadata
      layer_types: ["image{2,64}"]
      filename_extensions: *images
  sample_data:
    - command: napari-frame.damaged_gravel
      key: damaged_gravel
      display_name: Damaged gravel, with its mask
    - command: napari-frame.brick
      key: brick
      display_name: Brick
    - command: napari-frame.grass
      key: grass
      display_name: Grass
    - command: napari-frame.tissue
      key: tissue
      display_name: Stained tissue
