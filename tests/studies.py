"""An output folder filled with made-up results, as the per-scan rules would leave it."""

from mrsiflow.config.load import parse_config
from mrsiflow.io.store import save
from mrsiflow.io.tables import write_table
from mrsiflow.report.digest import Digest
from mrsiflow.statistics.regions import REGION_COLUMNS, regional_values
from mrsiflow.study.plan import Study
from tests.results import made_up_priors


def made_up_study(folder, samples, result_of, **settings):
    """`result_of(sample, method)` gives a result, or None for a run that has none."""
    study = Study(parse_config({"output": str(folder), **settings}), tuple(samples))
    for sample in samples:
        layout = study.layout(sample)
        for method in study.config.methods:
            if result := result_of(sample, method):
                save(layout.work("priors.h5"), made_up_priors(result))
                save(layout.work("quantified.h5", method), result)
                save(layout.work("digest.h5", method), Digest.of(result))
                table = regional_values(result, {}, 0.6)
                write_table(layout.result(method, "regions.tsv"), table, REGION_COLUMNS)
    return study
