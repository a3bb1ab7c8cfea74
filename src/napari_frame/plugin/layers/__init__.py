"""Layers to arrays, and arrays back to layers. Nothing here needs a window."""
