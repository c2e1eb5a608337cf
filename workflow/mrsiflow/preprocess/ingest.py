"""From a session's files to a `Measurement`."""

import logging
import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrsiflow.config.ingest import HeaderSettings, IngestSettings
from mrsiflow.data import Array, Measurement, Provenance, Scan
from mrsiflow.errors import blaming
from mrsiflow.io.scans import open_scan
from mrsiflow.preprocess import channels, kspace
from mrsiflow.preprocess.survey import Survey, survey

log = logging.getLogger(__name__)


def ingest(
    mrsi: Path, water: Path | None, fid: Path | None, sequence: str | None, settings: IngestSettings
) -> Measurement:
    """Read, check, whiten and average a session's scans."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 4
    scans = {}
    for role, path, own in (
        ("mrsi", mrsi, settings),
        ("water", water, settings.water),
        ("fid", fid, settings.fid),
    ):
        if path:
            raw = open_scan(path, own, role == "water")
            kind = "fid" if role == "fid" else sequence
            raw = replace(raw, timings=tuple(replace(t, sequence=kind) for t in raw.timings))
            found = survey(raw, memory)
            if role == "mrsi":
                mixing = channels.whitening(channels.noise_covariance(found))
            scans[role] = _scans(found, mixing, raw.provenance, own, settings)
    return Measurement(
        scans["mrsi"], *(scans[r][0] if r in scans else None for r in ("water", "fid"))
    )


def _scans(
    found: Survey, mixing: Array, record: Provenance, own: HeaderSettings, settings: IngestSettings
) -> tuple[Scan, ...]:
    raw = found.raw
    sd = math.sqrt(
        np.trace(mixing @ channels.noise_covariance(found) @ mixing.conj().T).real / len(mixing)
    )
    data = np.concatenate([c for _, c in found.chunks()], axis=-1)
    result = []
    for e, timing in enumerate(found.timings):
        counts = found.acquired[e].sum(0)
        fids = (mixing.astype(np.complex64) @ data[e].sum(0).reshape(raw.coils, -1)).reshape(
            len(mixing), -1, timing.points
        )
        fids /= np.maximum(counts, 1)[:, None].astype(np.float32)
        with blaming(raw.path):
            if raw.train:
                result.append(
                    kspace.from_train(raw, raw.train, fids, counts, timing, sd, record, True)
                )
            else:
                result.append(kspace.from_matrix(raw, fids, counts, timing, sd, record))
    return tuple(result)
