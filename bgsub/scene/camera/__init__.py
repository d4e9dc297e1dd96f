"""What the camera does: it rests, cuts to another view, or pans and zooms."""
