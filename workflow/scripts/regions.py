"""Average a method's maps by region, and keep a digest for the study's page."""

from pathlib import Path

from mrsiflow.data import Quantified
from mrsiflow.io.store import load, save
from mrsiflow.io.tables import write_table
from mrsiflow.launch.job_script import step
from mrsiflow.priors.atlas import read_atlas
from mrsiflow.report.digest import Digest
from mrsiflow.statistics.regions import REGION_COLUMNS, regional_values

with step(snakemake):
    result, files = load(snakemake.input.quantified, Quantified), snakemake.params.files
    atlas = read_atlas(Path(files["atlas"]), result.fit.grid) if files else {}
    table = regional_values(result, atlas, snakemake.params.tissue_fraction)
    write_table(snakemake.output.table, table, REGION_COLUMNS)
    save(snakemake.output.digest, Digest.of(result))
