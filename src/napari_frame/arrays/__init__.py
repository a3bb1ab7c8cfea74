"""Users' arrays to the working form and back, and the geometry of holes."""
