"""Record versions, resolved settings and input checksums."""

from common import settings_of, step
from mrsiflow.study.plan import Study
from mrsiflow.study.provenance import write_provenance

with step(snakemake):
    write_provenance(Study.stored(settings_of(snakemake)))
