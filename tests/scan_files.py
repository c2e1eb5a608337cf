"""Scans with a closed form, written through nibabel and ismrmrd as other programs would."""

import json

import ismrmrd
import nibabel as nib
import numpy as np

from tests.support import slab

MHZ = 123.25
METABOLITES = ((2.01, 1, 5), (3.03, 0.7, 5), (3.21, 0.5, 5), (3.56, 0.3, 7), (3.92, 0.4, 6))
LIPID = ((0.9, 36, 18), (1.3, 200, 25), (1.6, 18, 30), (2.05, 24, 20), (2.25, 15, 30))
RESIDUAL_WATER = ((4.65, 10, 6),)
WATER = ((4.65, 3000, 6),)


def lines(table, times, centre_ppm=4.65):
    """The sum of Lorentzians (ppm, amplitude, width in Hz); they also decay before time 0."""
    return sum(
        size * np.exp(2j * np.pi * (centre_ppm - ppm) * MHZ * times - np.pi * width * abs(times))
        for ppm, size, width in table
    )


def blob(shape):
    """A smooth object off the centre, the same for any matrix."""
    x, y, z = (np.indices(shape).T - np.array(shape) // 2).T / np.reshape(shape, (3, 1, 1, 1))
    return (1.2 + np.cos(2 * np.pi * x - 0.5)) * (1.2 + np.cos(2 * np.pi * y + 0.3)) * (1 + z)


def to_kspace(images, axes=(0, 1, 2)):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes), axes)


def write_nifti(path, data, dwell=8e-4, unit="sec", affine=None, kind=nib.Nifti2Image, **fields):
    """Fields that are None are left out."""
    image = kind(data.astype(np.complex64), np.eye(4))
    image.set_sform(slab(data.shape[:3]).affine if affine is None else affine, 1)
    image.header["pixdim"][4] = dwell
    image.header.set_xyzt_units("mm", unit)
    usual = {"SpectrometerFrequency": [MHZ], "ResonantNucleus": ["1H"]}
    fields = usual | {"EchoTime": 0.03, "RepetitionTime": 2.0} | fields
    text = json.dumps({key: value for key, value in fields.items() if value is not None})
    image.header.extensions.append(nib.nifti1.Nifti1Extension(44, text.encode()))
    kind(image.dataobj, None, image.header).to_filename(path)
    return path


def readouts(data, trajectory, sample_time, position=(0, 0, 0), **counters):
    """Acquisitions for `data` (coil, shot, sample, echo) along (parity, shot, sample, axis)."""
    result = []
    for shot, echo in np.ndindex(data.shape[1], data.shape[3]):
        points = None if trajectory is None else trajectory[echo % len(trajectory), shot]
        readout = ismrmrd.Acquisition.from_array(
            data[:, shot, :, echo].astype(np.complex64),
            None if points is None else points.astype(np.float32),
            sample_time_us=sample_time * 1e6,
        )
        for name, value in {"kspace_encode_step_1": shot, "contrast": echo, **counters}.items():
            setattr(readout.idx, name, value)
        readout.position[:] = position
        readout.read_dir[:], readout.phase_dir[:], readout.slice_dir[:] = np.eye(3)
        result.append(readout)
    return result


def noise_scan(noise, sample_time):
    scan = ismrmrd.Acquisition.from_array(noise.astype(np.complex64))
    scan.sample_time_us = sample_time * 1e6
    scan.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    return scan


def write_mrd(path, acquisitions, matrix, spacing, centre_ppm=4.65, fov=200, echo_times=(40,)):
    space = (
        "<matrixSize><x>{}</x><y>{}</y><z>{}</z></matrixSize>".format(*matrix)
        + f"<fieldOfView_mm><x>{fov}</x><y>{fov}</y><z>10</z></fieldOfView_mm>"
    )
    header = f"""<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">
        <subjectInformation><patientName>Doe</patientName></subjectInformation>
        <experimentalConditions>
          <H1resonanceFrequency_Hz>{MHZ * 1e6:.0f}</H1resonanceFrequency_Hz>
        </experimentalConditions>
        <encoding><encodedSpace>{space}</encodedSpace><reconSpace>{space}</reconSpace>
          <encodingLimits/><trajectory>other</trajectory></encoding>
        <sequenceParameters><TR>2000</TR>{"".join(f"<TE>{te}</TE>" for te in echo_times)}
          <echo_spacing>{spacing * 1e3}</echo_spacing></sequenceParameters>
        <userParameters><userParameterDouble>
          <name>ChemicalShiftOffset</name><value>{centre_ppm}</value>
        </userParameterDouble></userParameters></ismrmrdHeader>"""
    with ismrmrd.File(path, "w") as file:
        file["dataset"].header = ismrmrd.xsd.CreateFromDocument(header)
        file["dataset"].acquisitions = acquisitions
    return path
