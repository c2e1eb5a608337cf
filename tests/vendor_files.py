"""Scanner files written from the formats' descriptions. Each takes images (x, y, z, time)."""

import ctypes
import struct

import numpy as np
from pydicom import Dataset
from pydicom.uid import ExplicitVRLittleEndian, MRSpectroscopyStorage, generate_uid
from pydicom.valuerep import DSfloat
from spec2nii.GE.ge_hdr_fields import get_pfile_hdr_fields

from tests.scan_files import MHZ, to_kspace

SECRET = "Doe^Jane"
DWELL = 8e-4
TILT = 12.0
_COS, _SIN = np.cos(np.radians(TILT)), np.sin(np.radians(TILT))
# A transverse slab, tilted about the left-right axis. All is in LPS, with directions as rows.
AXES = np.array([[1, 0, 0], [0, _COS, _SIN], [0, -_SIN, _COS]])
VOXEL, CENTRE = np.array([10.0, 10.0, 15.0]), np.array([4.0, -9.0, 21.0])
BOX, BOX_CENTRE = np.array([40.0, 50.0, 14.0]), CENTRE + 6 * AXES[1]
STEPS = VOXEL[:, None] * AXES


def first_voxel(shape):
    return CENTRE - (np.array(shape[:3]) - 1) / 2 @ STEPS


def _lines(fields, form):
    return "".join(form.format(*item) for item in fields.items() if item[1] is not None)


def write_spar(path, shape, rows=None, **changes):
    fields = {
        **{"patient_name": SECRET, "scan_id": "Sch\xe4del", "samples": shape[3], "nucleus": "1H"},
        **{"rows": rows or shape[0] * shape[1], "synthesizer_frequency": round(MHZ * 1e6)},
        **{"sample_frequency": 1 / DWELL, "echo_time": 30, "repetition_time": 2000},
        "phase_encoding_enable": '"yes"' if shape[0] > 1 else '"no"',
        **{"phase_encoding_fov": shape[0] * VOXEL[0], "slice_thickness": shape[2] * VOXEL[2]},
        **{"dim2_pnts": shape[0], "dim3_pnts": shape[1], "nr_of_slices_for_multislice": shape[2]},
    }
    for axis, name in enumerate(("lr", "ap", "cc")):
        fields |= {f"{name}_size": BOX[axis], f"{name}_off_center": BOX_CENTRE[axis]}
        fields |= {f"si_{name}_off_center": CENTRE[axis]}
        fields |= dict.fromkeys(
            (f"{name}_angulation", f"si_{name}_off_angulation"), TILT * (not axis)
        )
    text = "! GYROSCAN\r\n" + _lines(fields | changes, "{} : {}\r\n\r\n")
    path.with_suffix(".SPAR").write_bytes(text.encode("latin-1"))


def write_sdat(folder, images, **changes):
    """A fifth axis holds dynamics."""
    path = folder / "scan.SDAT"
    write_spar(path, images.shape, **changes)
    ordered = np.moveaxis(images, 3, 0).T.conj()
    floats = 4 * np.ascontiguousarray(ordered, "<c8").view("<f4")
    floats.view("<u2").reshape(-1, 2)[:, ::-1].tofile(path)
    return path


def _received(images, axes=(0, 1, 2)):
    """What a receiver gives: a sum over the object, whatever the matrix."""
    return to_kspace(images, axes) / np.prod([images.shape[axis] for axis in axes])


def write_data_list(folder, images, water=None, chop=False):
    """Slices are separate, and the channels 5 and 8 see the same."""
    path, lines, vectors = folder / "scan.data", [], []

    def add(kind, fid, mix=0, loca=0, chan=0, kx=0, ky=0):
        counters = (mix, 0, 0, 0, loca, chan, 0, 0, kx, ky, 0, 0, 1, 0, 0, 0, 0, 0, 8 * len(fid))
        lines.append(f"  {kind} {' '.join(map(str, counters))} {sum(v.nbytes for v in vectors)}")
        vectors.append(fid.conj().astype("<c8"))

    add("NOI", np.ones(7, complex))
    for mix, scan in enumerate([images] if water is None else [images, water]):
        kspace = _received(scan, (0, 1))
        for x, y, z in np.ndindex(scan.shape[:3]):
            steps, sign = (x - scan.shape[0] // 2, y - scan.shape[1] // 2), (-1) ** (y * chop)
            for channel in (5, 8):
                add("STD", sign * kspace[x, y, z], mix, z, channel, *steps)
    path.with_suffix(".list").write_text(f"# {SECRET}\n" + "\n".join(lines) + "\n# END\n")
    path.write_bytes(b"".join(vector.tobytes() for vector in vectors))
    write_spar(path, images.shape)
    return path


def write_rda(folder, images, **changes):
    shape = images.shape
    fields = dict.fromkeys(["PatientName", "DeviceSerialNumber", "InstitutionName"], SECRET) | {
        **{"ModelName": "Prisma", "SoftwareVersion[0]": "E11", "TransmitCoil": "Body"},
        **{"SequenceName": "csi_se", "Nucleus": "1H", "MRFrequency": str(MHZ).replace(".", ",")},
        **{"VectorSize": shape[3], "DwellTime": DWELL * 1e6, "TE": 30, "TR": 2000, "FlipAngle": 90},
        **{"PixelSpacingRow": VOXEL[1], "PixelSpacingCol": VOXEL[0], "PixelSpacing3D": VOXEL[2]},
        **{"SliceThickness": VOXEL[2] * shape[2], "HammingFilter": "On", "HammingFilterWidth": 50},
        **{
            "VOIReadoutFOV": BOX[0],
            "VOIPhaseFOV": BOX[1],
            "VOIThickness": BOX[2],
            "TI": 0,
            "TM": 0,
        },
    }
    vectors = {"CSIMatrixSize": shape, "CSIMatrixSizeOfScan": shape, "RowVector": AXES[0]}
    vectors |= {
        "ColumnVector": AXES[1],
        "PositionVector": first_voxel(shape) - STEPS[:2].sum(0) / 2,
    }
    for axis, name in enumerate(("Sag", "Cor", "Tra")):
        fields |= {f"{key}[{axis}]": vector[axis] for key, vector in vectors.items()}
        fields |= {f"VOIPosition{name}": BOX_CENTRE[axis], f"VOINormal{name}": AXES[2, axis]}
    text = _lines(fields | changes, "{}: {}\r\n")
    header = f">>> Begin of header <<<\r\n{text}>>> End of header <<<\r\n".encode()
    (folder / "scan.rda").write_bytes(
        header + images.transpose(2, 1, 0, 3).astype("<c16").tobytes()
    )
    return folder / "scan.rda"


def protocol(shape, sequence="csi_se"):
    fields = {
        "tSequenceFileName": f'"%SiemensSeq%\\{sequence}"',
        "sTXSPEC.asNucleusInfo[0].lFrequency": round(MHZ * 1e6),
        "sTXSPEC.asNucleusInfo[0].tNucleus": '"1H"',
        **{"sRXSPEC.alDwellTime[0]": round(DWELL * 1e9), "alTE[0]": 30000, "alTR[0]": 2000000},
        **{"adFlipAngleDegree[0]": 90, "sSpecPara.dDeltaFrequency": -2.3},
        **{"sHammingFilter.ucOn": "0x1", "sHammingFilter.lWidthPercent": 50},
    }
    for name, count in zip(("Read", "Phase", "Slice"), shape, strict=False):
        fields[f"sSpecPara.lFinalMatrixSize{name}"] = count
    for name, count in zip(("BaseResolution", "PhaseEncodingLines"), shape, strict=False):
        fields[f"sKSpace.l{name}"] = count
    slab = ("sSliceArray.asSlice[0]", VOXEL * shape[:3], CENTRE)
    for prefix, sizes, centre in (slab, ("sSpecPara.sVoI", BOX, BOX_CENTRE)):
        for axis, name in enumerate(("ReadoutFOV", "PhaseFOV", "Thickness")):
            direction = ("Sag", "Cor", "Tra")[axis]
            fields[f"{prefix}.d{name}"] = sizes[axis]
            fields[f"{prefix}.sPosition.d{direction}"] = centre[axis]
            fields[f"{prefix}.sNormal.d{direction}"] = AXES[2, axis] or None
    return f"### ASCCONV BEGIN ###\n{_lines(fields, '{} = {}' + chr(10))}### ASCCONV END ###\n"


def write_twix(folder, images, vb=False, counters=None, weights=None):
    """Two equal coils. `weights` (x, y, z) says how often each step is acquired."""
    shape = images.shape[:3]
    text = protocol(images.shape, "csi_se" if np.prod(shape) > 1 else "svs_se")
    version = '<ParamString."SoftwareVersions"> { "syngo MR XA30" }'
    version += f'<ParamLong."lFrequency"> {{ {MHZ * 1e6} }}'
    buffers = {"Dicom": version, "Meas": f'<ParamString."tPatientName"> {{ "{SECRET}" }}'}
    buffers |= {"MeasYaps": text, "Phoenix": text}
    body = struct.pack("<I", len(buffers)) + b"".join(
        name.encode() + b"\0" + struct.pack("<I", len(value)) + value.encode()
        for name, value in buffers.items()
    )
    parts = [struct.pack("<I", len(body) + 4 + 10_000), body, bytes(10_000)]
    names = ("Lin", "Ave", "Sli", "Par", "Eco", "Phs", "Rep", "Set", "Seg")
    counters = counters or (("Lin", "Phs", "Seg") if vb else ("Seg", "Lin", "Par"))

    def record(flags, fid, **counts):
        values = (flags, len(fid), 2, *(counts.get(name, 0) for name in names))
        head = struct.pack(f"<I{16 if vb else 36}xI4x11H", 384, *values).ljust(
            128 if vb else 192, b"\0"
        )
        samples = fid.conj().astype("<c8").tobytes()
        return 2 * (head + samples) if vb else head + 2 * (bytes(32) + samples)

    parts.append(record(1 << 25, np.ones(16, complex)))
    # In a transverse slab the readout gradient points to the right.
    kspace = _received(images[::-1])
    for place in np.ndindex(shape):
        for average in range(1 if weights is None else weights[place]):
            steps = dict(zip(counters, place, strict=True))
            parts.append(record(0, kspace[place], Ave=average, **steps))
    content = b"".join([*parts, record(1, np.ones(16, complex))])
    table = struct.pack("<4I2Q", 0, 1, 7, 7, 10240, len(content)).ljust(10240, b"\0")
    (folder / "scan.dat").write_bytes(content if vb else table + content)
    return folder / "scan.dat"


def write_pfile(folder, frames, revision=24.0, sequence="probe-p"):
    """`frames` are images, or a single voxel's (1, 1, 1, time, frame) with two of water first."""
    fields = {"_pack_": 1, "_fields_": get_pfile_hdr_fields(revision)}
    header, shape = type("Header", (ctypes.LittleEndianStructure,), fields)(), frames.shape[:3]
    if is_image := np.prod(shape) > 1:
        # The image is the forward transform, slices run downwards, and every other FID is inverted.
        fids = _received(frames[:, :, ::-1].conj()).conj().transpose(2, 1, 0, 3)
        fids = fids.reshape(-1, frames.shape[3])
        fids = fids * (-1) ** np.arange(len(fids))[:, None]
    else:
        fids = frames[0, 0, 0].T
    numbers = np.concatenate([0 * fids[:1], fids]).astype("<c16").ravel().view("<f8")
    samples = np.round(numbers * 1e5).astype("<i4").tobytes()
    start = 61_464 if revision == 9 else 157_276
    ras = np.array([-1, -1, 1])
    values = {
        **{"rhr_rh_rdbm_rev": revision, "rhr_rh_logo": b"GE_MED_NMR", "rhr_rh_point_size": 4},
        **{"rhr_rh_file_contents": 1, "rhr_rh_frame_size": frames.shape[3], "rhr_csi_dims": 3},
        **{"rhr_rh_raw_pass_size": len(samples), "rhr_rdb_hdr_off_data": start, "rhi_freq_dir": 1},
        **{
            "rhr_spectral_width": 1 / DWELL,
            "rhr_rh_ps_mps_freq": round(MHZ * 1e7),
            "rhi_te": 30000,
        },
        **{"rhi_tr": 2000000, "rhi_psdname": sequence.encode(), "rhe_patname": SECRET.encode()},
        **{"rhi_nex": 1 if is_image else 8, "rhi_numecho": 1, "rhi_user4": 64},
        **{"rhi_dfov": VOXEL[0] * max(shape), "rhi_scanspacing": VOXEL[2]},
    }
    for axis, (letter, direction) in enumerate(zip("xyz", "RAS", strict=True)):
        values |= {f"rhr_{letter}csi": shape[axis], f"rhr_roilen{letter}": BOX[axis]}
        values |= {f"rhr_rh_user{7 + axis}": VOXEL[axis] * shape[axis]}
        values |= {f"rhi_user{8 + axis}": BOX[axis], f"rhi_user{11 + axis}": (CENTRE * ras)[axis]}
        values |= {f"rhi_trhc_{direction}": (AXES[0] * ras)[axis]}
        values |= {f"rhi_brhc_{direction}": (AXES[:2].sum(axis=0) * ras)[axis]}
    for name, value in values.items():
        setattr(header, name, value)
    (folder / "P00000.7").write_bytes(bytes(header).ljust(start, b"\0")[:start] + samples)
    return folder / "P00000.7"


def item(**fields):
    dataset = Dataset()
    dataset.update(fields)
    return dataset


def save_dicom(path, dataset, kind=MRSpectroscopyStorage):
    defaults = {"SOPClassUID": kind, "SOPInstanceUID": generate_uid(), "SeriesInstanceUID": "1.2.3"}
    defaults |= {"PatientName": SECRET, "SeriesNumber": 5, "InstanceNumber": 1, "ProtocolName": "a"}
    dataset.update({key: value for key, value in defaults.items() if key not in dataset})
    dataset.ensure_file_meta()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    dataset.save_as(path, enforce_file_format=True)
    return path


def enhanced_dicom(images, slices=None, maker="Siemens", echo_ms=30, slabs=3):
    """`slices` says where each of the images' frames lies, in a stack of as many as they have."""

    def decimals(vector):
        return [DSfloat(float(value), auto_format=True) for value in np.ravel(vector)]

    slices = range(images.shape[2]) if slices is None else slices
    corner = first_voxel(
        (*images.shape[:2], 3 if len(slices) == 1 and slices != range(1) else len(set(slices)))
    )
    shared = item(
        PixelMeasuresSequence=[item(PixelSpacing=[10, 10], SliceThickness=VOXEL[2])],
        PlaneOrientationSequence=[item(ImageOrientationPatient=decimals(AXES[:2]))],
        MREchoSequence=[item(EffectiveEchoTime=echo_ms)],
        MRTimingAndRelatedParametersSequence=[item(RepetitionTime=2000, FlipAngle=90)],
    )
    positions = [[item(ImagePositionPatient=decimals(corner + n * STEPS[2]))] for n in slices]
    return item(
        Manufacturer=maker,
        TransmitterFrequency=MHZ,
        ResonantNucleus="1H",
        SpectralWidth=1 / DWELL,
        Columns=images.shape[0],
        Rows=images.shape[1],
        NumberOfFrames=images.shape[2],
        DataPointColumns=images.shape[3],
        KSpaceFiltering="NONE",
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=[item(PlanePositionSequence=p) for p in positions],
        VolumeLocalizationSequence=[
            item(SlabThickness=BOX[n], SlabOrientation=[*AXES[n]], MidSlabPosition=[*BOX_CENTRE])
            for n in (2, 0, 1)[:slabs]
        ],
        SpectroscopyData=images.conj().transpose(2, 1, 0, 3).astype("<c8").tobytes(),
    )


def write_enhanced(folder, images, **options):
    return save_dicom(folder / "scan.dcm", enhanced_dicom(images, **options))


def write_philips_enhanced(folder, images):
    return write_enhanced(folder, images, maker="Philips Medical Systems")


def _csa(tags):
    parts = [b"SV10\4\3\2\1", struct.pack("<2I", len(tags), 77)]
    for name, value in tags.items():
        values = np.ravel(value).tolist()
        kind = {str: b"LO", int: b"IS", float: b"DS"}[type(values[0])]
        parts.append(struct.pack("<64si4s3i", name.encode(), len(values), kind, 3, len(values), 77))
        for text in (f"{each}\0".encode() for each in values):
            parts += [struct.pack("<4i", len(text), len(text), 77, len(text)), text]
            parts.append(bytes(-len(text) % 4))
    return b"".join(parts)


def write_siemens_classic(folder, images):
    shape = images.shape
    tags = {
        **{"Columns": shape[0], "Rows": shape[1], "NumberOfFrames": shape[2]},
        **{"DataPointColumns": shape[3], "RealDwellTime": round(DWELL * 1e9), "EchoTime": 30.0},
        **{"ImagingFrequency": MHZ, "ImagedNucleus": "1H", "RepetitionTime": 2000.0},
        **{"ImageOrientationPatient": AXES[:2], "PixelSpacing": VOXEL[:2], "FlipAngle": 90.0},
        "ImagePositionPatient": first_voxel(shape) - STEPS[:2].sum(axis=0) / 2,
        **{"SliceThickness": VOXEL[2], "VoiPosition": BOX_CENTRE, "VoiReadoutFoV": BOX[0]},
        **{"VoiPhaseFoV": BOX[1], "VoiThickness": BOX[2], "InversionTime": 0.0},
        **dict.fromkeys(("TransmittingCoil", "ReceivingCoil", "SequenceName"), "a"),
    }
    dataset = item(Manufacturer="SIEMENS")
    headers = dataset.private_block(0x0029, "SIEMENS CSA HEADER", create=True)
    headers.add_new(0x10, "OB", _csa(tags))
    headers.add_new(0x20, "OB", _csa({"MrPhoenixProtocol": protocol(shape)}))
    samples = images.transpose(2, 1, 0, 3).astype("<c8").tobytes()
    dataset.private_block(0x7FE1, "SIEMENS CSA NON-IMAGE", create=True).add_new(0x10, "OB", samples)
    return save_dicom(folder / "scan.IMA", dataset, "1.3.12.2.1107.5.9.1")


def write_philips_classic(folder, images):
    dataset = enhanced_dicom(images, maker="Philips", slabs=0)
    dataset.add_new(0x20051270, "OF", dataset.SpectroscopyData)
    dataset.add_new(0x20051357, "FL", dataset.SpectralWidth)
    box = Dataset()
    values = (0, 0, TILT, *BOX[[1, 2, 0]], *BOX_CENTRE[[1, 2, 0]])
    for element, value in enumerate(values, 0x20051054):
        box.add_new(element, "FL", float(value))
    dataset.add_new(0x20051085, "SQ", [box])
    del dataset.SpectroscopyData, dataset.SpectralWidth
    return save_dicom(folder / "XX_0001", dataset, "1.3.46.670589.11.0.0.12.1")
