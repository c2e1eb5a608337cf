"""Gathering one subject's results into their page and their comparison of methods."""

from pathlib import Path

import pandas as pd

from mrsiflow.data import Priors, Quantified
from mrsiflow.io.atomic import write_text
from mrsiflow.io.store import load
from mrsiflow.io.tables import read_table, write_table
from mrsiflow.report.anatomy import read_anatomy
from mrsiflow.report.subject import PAGE_BYTES, ScanResults, scan_section, subject_page
from mrsiflow.stats.methods import VOXEL_CAVEAT, VOXEL_COLUMNS
from mrsiflow.stats.regions import SCAN_LABELS
from mrsiflow.study.plan import Study
from mrsiflow.study.report_jobs import COMPARISON
from mrsiflow.study.sheet import Sample


def report_subject(study: Study, subject: str) -> None:
    """Write `sub-<subject>.html` and its table, with one scan in memory at a time."""
    samples, layout = study.by_subject[subject], study.layout()
    config, budget = study.config_for(samples[0]), PAGE_BYTES / len(samples)
    sections = [
        scan_section(_results(study, sample), config.statistics, config.seed, budget)
        for sample in samples
    ]
    comparison = pd.concat(
        section.comparison.assign(subject=subject, session=sample.session)
        for section, sample in zip(sections, samples, strict=True)
    )
    table = layout.study(COMPARISON.format(subject=subject))
    write_table(table, comparison, SCAN_LABELS | VOXEL_COLUMNS, Caveat=VOXEL_CAVEAT)
    covariates = {
        name: " / ".join(dict.fromkeys(filter(None, (s.covariates.get(name) for s in samples))))
        for name in samples[0].covariates
    }
    page = subject_page(f"sub-{subject}", covariates, sections)
    write_text(layout.study(f"sub-{subject}.html"), page)


def _results(study: Study, sample: Sample) -> ScanResults:
    config, layout = study.config_for(sample), study.layout(sample)
    methods, audited = config.methods, config.methods if config.audit else ()
    return ScanResults(
        session=sample.session,
        results={m: load(layout.work("quantified.h5", m), Quantified) for m in methods},
        regions={m: read_table(layout.result(m, "regions.tsv"), text=["region"]) for m in methods},
        priors=load(layout.work("priors.h5"), Priors),
        anatomy=read_anatomy({column: Path(path) for column, path in sample.files.items()}),
        audits={m: read_table(layout.result(m, "audit.tsv")) for m in audited},
        warnings=study.warnings(sample),
    )
