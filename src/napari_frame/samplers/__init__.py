"""How an image is moved toward a model's statistics."""
