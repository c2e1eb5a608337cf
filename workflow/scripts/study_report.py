"""Write the study's tables and page."""

from mrsiflow.launch.job_script import settings_of, step
from mrsiflow.report.study_results import summarise
from mrsiflow.study.plan import Study

with step(snakemake):
    summarise(Study.stored(settings_of(snakemake)))
