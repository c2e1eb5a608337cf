"""What is known besides the spectra: anatomy, field, coil sensitivities and supports."""
