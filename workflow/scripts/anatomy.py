"""Segment a T1w, and register the template to it."""

from pathlib import Path

from mrsiflow.anatomy.files import anatomy_of
from mrsiflow.io.store import save
from mrsiflow.launch.job_script import step

with step(snakemake):
    params = snakemake.params
    anatomy = anatomy_of(Path(params.files["t1w"]), params.prefix, params.has_maps)
    save(snakemake.output.anatomy, anatomy)
