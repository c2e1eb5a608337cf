"""Record versions, resolved settings and input checksums."""

from mrsiflow.launch.job_script import settings_of, step
from mrsiflow.launch.provenance import write_provenance
from mrsiflow.study.plan import Study

with step(snakemake):
    write_provenance(Study.stored(settings_of(snakemake)))
