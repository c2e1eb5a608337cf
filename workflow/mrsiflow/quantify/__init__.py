"""From spectra to amplitudes, uncertainties and concentrations."""
