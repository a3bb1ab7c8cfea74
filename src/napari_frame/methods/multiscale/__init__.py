"""The default method. Start reading at `method.py`, which composes the stages."""
