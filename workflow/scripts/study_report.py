"""Write the study's tables and page."""

from common import settings_of, step
from mrsiflow.study.plan import Study
from mrsiflow.study.summary import summarise

with step(snakemake):
    summarise(Study.stored(settings_of(snakemake)))
