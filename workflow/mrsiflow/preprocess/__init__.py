"""From raw samples to a calibrated scan without water and lipid."""
