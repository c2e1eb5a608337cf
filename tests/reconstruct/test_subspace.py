from dataclasses import replace

import numpy as np
import pytest

from mrsiflow.config.methods.subspace import SubspaceSettings
from mrsiflow.config.preprocess import PreprocessSettings
from mrsiflow.config.quantify import FitSettings
from mrsiflow.config.study import Config
from mrsiflow.data import Measurement, Spectra, Volume
from mrsiflow.errors import InputError
from mrsiflow.imaging.linear import to_images
from mrsiflow.io.nifti_mrs import write_spectra
from mrsiflow.operators.encoding import Encoding
from mrsiflow.preprocess import water_and_lipid as ordinary
from mrsiflow.quantify.fit import fit_spectra
from mrsiflow.quantify.signals import gaussian_lines
from mrsiflow.reconstruct.dispatch import run_method, takes_cleaned_scans
from mrsiflow.reconstruct.subspace import reconstruct
from mrsiflow.reconstruct.subspace.fid_reference import clean_fid, clean_hybrid_scans
from mrsiflow.reconstruct.subspace.simulated_subspaces import learn_subspaces
from mrsiflow.reconstruct.subspace.steady_state import Average
from mrsiflow.reconstruct.subspace.training_scans import refine
from mrsiflow.simulate.design import LESION, PRESS, Protocol, Region, Subject
from mrsiflow.simulate.session import simulate
from tests.support import gaussian, relative_error

SETTINGS = SubspaceSettings()
TIMING = replace(PRESS, points=192, sequence="se", repetition_time=1.2)
PLAIN = Protocol(matrix=(14, 14, 1), timing=TIMING, water=False, lipid=0, residual_water=0, snr=20)
HYBRID = Protocol(
    matrix=(24, 24, 1),
    timing=TIMING,
    echo_times=(0.02, 0.14),
    fid_matrix=(48, 56, 1),
    water=False,
    lipid=800,
    drift_hz=3,
    snr=120,
)
GABA = Region({"GABA": 2.0})
SUBJECT = Subject(regions=(LESION, GABA), relaxation=True)
# What T1 and T2 leave of NAA and of GABA at the first echo time.
NAA_LEFT, GABA_LEFT = (1 - np.exp(-1.2 / 1.3)) * np.exp(-0.02 / np.array([0.26, 0.19]))


@pytest.fixture(scope="module")
def hybrid():
    return simulate(HYBRID, SUBJECT)


@pytest.fixture(scope="module")
def echoes(hybrid):
    return reconstruct(hybrid.measurement, hybrid.priors, hybrid.measurement.fid.grid, SETTINGS)


@pytest.fixture(scope="module")
def plain():
    return simulate(PLAIN)


def ball(grid, region):
    squares = ((x - c) ** 2 for x, c in zip(grid.offsets(), region.centre_mm, strict=True))
    return sum(squares) < (region.radius_mm - 4) ** 2


def test_maps_keep_the_scale_a_lesion_and_a_region_of_gaba_alone(hybrid, echoes):
    grid = echoes[0].grid
    truth, lesion, doubled = hybrid.truth(grid), ball(grid, LESION), ball(grid, GABA)
    unchanged = Volume(hybrid.phantom.regions, hybrid.priors.brain.grid).on(grid) == 0
    rest = unchanged & (truth["tNAA"] > 5) & (np.indices(grid.shape).sum(axis=0) % 7 == 0)
    maps = fit_spectra(
        echoes, hybrid.priors.bases, FitSettings(), rest | lesion | doubled
    ).amplitudes
    naa, gaba = maps["tNAA"] / NAA_LEFT, maps["GABA"] / GABA_LEFT

    assert relative_error(naa[rest], truth["tNAA"][rest]) < 0.1
    assert naa[lesion].mean() == pytest.approx(truth["tNAA"][lesion].mean(), rel=0.25)
    undoubled = truth["GABA"] / np.where(doubled, 2, 1)
    excess = (gaba - undoubled)[doubled].mean() - (gaba - undoubled)[rest].mean()
    assert 0.5 < excess / undoubled[doubled].mean() < 1.2


def test_drift_and_steady_state_are_measured(echoes):
    details = echoes[0].provenance.steps[-1].details
    memory, flip = np.exp(-0.16 / 1.3), np.radians(27)
    in_fid = np.sin(flip) * (1 - memory) / (1 - memory * np.cos(flip))
    assert details["steady_state"] == pytest.approx(in_fid / NAA_LEFT, rel=0.1)
    assert details["drift_hz"] == pytest.approx(3, abs=0.3)
    assert details["converged"]
    assert [echo.timing.echo_time for echo in echoes] == [0.02, 0.14]


def test_the_fid_reference_leaves_less_lipid_than_extrapolation(hybrid):
    scans, priors = hybrid.measurement, hybrid.priors
    twin = simulate(replace(HYBRID, lipid=0, residual_water=0), SUBJECT).measurement.echoes[0]
    scan, settings = scans.echoes[0], PreprocessSettings(remove_lipid="papoulis-gerchberg")

    referenced = clean_hybrid_scans(scans.fid, (scan,), priors, order=2)[0]

    def left(cleaned):
        errors = (to_images(cleaned) - to_images(twin))[priors.brain.on(scan.grid) > 0.5]
        errors = errors - errors @ referenced.ignored.conj().T @ referenced.ignored
        return np.linalg.norm(np.fft.fft(errors)[:, scan.timing.band(0.8, 1.8)])

    extrapolated = ordinary.remove_nuisance(scan, scan, priors, settings)
    assert 3 * left(referenced.scan) < left(extrapolated)


def test_voxels_whose_water_is_out_of_reach_are_given_up(hybrid, caplog):
    fid = hybrid.measurement.fid
    spot = ball(fid.grid, replace(GABA, radius_mm=24))
    water = 3e4 * spot[..., None] * gaussian_lines([(3.7, 1, 0.05)], fid.timing)
    extra = Encoding(fid.sampling, fid.grid.shape).forward(water.astype(np.complex64))
    cleaned, _ = clean_fid(replace(fid, samples=fid.samples + extra), hybrid.priors)
    assert cleaned.blanked.values[spot].all()
    assert "could not be removed" in caplog.text


@pytest.mark.parametrize("anatomy", [True, False])
def test_one_ordinary_scan_is_denoised(plain, anatomy):
    priors = plain.priors if anatomy else replace(plain.priors, tissue=None)
    clean, config = simulate(PLAIN, noise_seed=None).measurement, Config()
    truth, linear, spice = (
        run_method(name, scans, priors, config).echoes[0]
        for name, scans in [
            ("fourier", clean),
            ("fourier", plain.measurement),
            ("subspace", plain.measurement),
        ]
    )
    brain, basis = priors.brain.on(truth.grid) > 0.9, priors.bases[0]
    matched = (basis["Glu"] * np.exp(-12 * TIMING.times)).conj()
    true, noisy, found = (
        (s.fids * np.exp(-2j * np.pi * s.removed_field_hz[..., None] * TIMING.times))[brain]
        @ matched
        for s in (truth, linear, spice)
    )
    assert np.linalg.norm(found - true) < 0.8 * np.linalg.norm(noisy - true)


def test_the_scale_of_the_data_does_not_matter(plain):
    (scan,) = plain.measurement.echoes
    small, large = (
        reconstruct(
            Measurement((replace(scan, samples=scan.samples * k, noise_sd=scan.noise_sd * k),)),
            plain.priors,
            scan.grid,
            SETTINGS,
        )[0].fids
        / k
        for k in (1e-6, 1e6)
    )
    assert relative_error(small, large) < 0.01


def average_of(basis):
    fids = basis.fids * np.exp(-15 * TIMING.times)
    amounts = np.array([{"NAA": 10.0, "Cr": 7.0, "GPC": 2.0}.get(n, 1.0) for n in basis.names])
    return Average(basis.names, (fids,), (basis.timing,), amounts[None], np.ones(1), np.zeros(1))


def missed(fid, functions):
    return relative_error(fid @ np.linalg.pinv(functions) @ functions, fid)


def test_energy_sets_the_rank(plain):
    average = average_of(plain.priors.bases[0])
    naa = average.names.index("NAA")
    distorted = average.fids[0][naa] * np.exp((2j * np.pi * 0.8 - 3) * TIMING.times)
    errors = []
    for energy in (0.9, 0.999, 0.99999):
        learned = learn_subspaces(average, average.amounts[0], SubspaceSettings(energy=energy))
        errors.append(missed(distorted, learned.functions[0][learned.molecule == naa]))
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert errors[2] < 0.01


def test_training_scans_add_what_was_not_simulated(plain, rng, tmp_path):
    basis, grid = plain.priors.bases[0], PLAIN.grid.resized((6, 6, 1))
    average = average_of(basis)
    unknown = gaussian_lines([(1.0, 1, 0.04)], TIMING)
    fids = average.amounts[0] @ average.fids[0] + 2 * rng.uniform(size=(6, 6, 1, 1)) * unknown
    fids = fids + 0.5 * gaussian(rng, *fids.shape)
    write_spectra(tmp_path / "training.nii", [Spectra(fids, grid, basis.timing)])
    learned = learn_subspaces(average, average.amounts[0], SETTINGS)
    refined = refine(learned, [tmp_path / "training.nii"], [basis])
    assert missed(unknown, refined.functions[0]) < 0.3 * missed(unknown, learned.functions[0])

    settings = SubspaceSettings(training=(tmp_path / "training.nii",))
    (spectra,) = reconstruct(plain.measurement, plain.priors, PLAIN.grid, settings)
    assert spectra.provenance.steps[-1].details["from_training"] >= 1
    other = replace(basis, timing=replace(basis.timing, echo_time=0.14))
    with pytest.raises(InputError, match=r"TE 30 ms, but .* TE 140 ms"):
        refine(learned, [tmp_path / "training.nii"], [other])


def test_scans_that_cannot_be_used_are_refused(hybrid):
    scans, priors = hybrid.measurement, hybrid.priors
    swapped = Measurement((scans.fid,), fid=scans.echoes[0])
    with pytest.raises(InputError, match="coarser than the spin echoes"):
        reconstruct(swapped, priors, scans.fid.grid, SETTINGS)
    voxel = replace(scans.echoes[0], grid=scans.fid.grid.resized((1, 1, 1)))
    with pytest.raises(InputError, match="not one voxel"):
        reconstruct(Measurement((voxel,)), priors, voxel.grid, SETTINGS)


def test_only_a_hybrid_scan_keeps_its_water_and_lipid(hybrid, plain):
    assert not takes_cleaned_scans("subspace", Config(), hybrid.measurement)
    assert takes_cleaned_scans("subspace", Config(), plain.measurement)
    assert takes_cleaned_scans("fourier", Config(), hybrid.measurement)
