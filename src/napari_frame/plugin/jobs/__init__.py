"""What the docks and `napari_frame.scripting` run: one class a job."""
