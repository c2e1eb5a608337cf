"""The linear reconstruction: filtered zero-filling, or density-compensated gridding."""

from mrsiflow.config.methods.fourier import FourierSettings
from mrsiflow.data import Grid, Priors, Scan, Spectra
from mrsiflow.imaging.linear import to_images


def reconstruct(scan: Scan, priors: Priors, grid: Grid, settings: FourierSettings) -> Spectra:
    """Return x = E^H W y, with W the filter times the k-space volume of each sample."""
    fids = to_images(scan, priors.sensitivities, grid)
    provenance = scan.provenance.after(
        "reconstruct",
        method="fourier",
        transform="zero-filling" if scan.sampling.is_cartesian else "gridding",
        matrix=list(grid.shape),
    )
    return Spectra(fids, grid, scan.timing, provenance)
