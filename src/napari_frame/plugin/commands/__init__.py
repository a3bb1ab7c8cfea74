"""The plugin's jobs, one in each file.

A file holds the job's function in `napari_frame.scripting`, and the class that both that function
and the docks run.
"""
