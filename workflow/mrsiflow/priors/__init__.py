"""What is known besides the spectra: tissue maps, field maps and atlases on the slab."""
