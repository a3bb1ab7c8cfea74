"""What is measured on a texture."""
