"""Read a session's scans into one `Measurement`."""

from pathlib import Path

from mrsiflow.errors import InputError
from mrsiflow.ingest.measurement import ingest
from mrsiflow.io.store import save
from mrsiflow.launch.job_script import settings_of, step

with step(snakemake):
    if snakemake.params.problem:
        raise InputError(*snakemake.params.problem)
    files = {column: Path(path) for column, path in snakemake.params.files.items()}
    measurement = ingest(
        files["mrsi"],
        files.get("water"),
        files.get("fid"),
        snakemake.params.sequence,
        settings_of(snakemake).ingest,
    )
    save(snakemake.output.measurement, measurement)
