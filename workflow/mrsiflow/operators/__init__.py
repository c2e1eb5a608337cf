"""Linear operators on arrays of shape (x, y, z, frame)."""
