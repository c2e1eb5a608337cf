# Brain MRSI from raw data to maps, statistics and reports. Settings are in config/README.md.


include: "rules/common.smk"
include: "rules/ingest.smk"
include: "rules/anatomy.smk"
include: "rules/priors.smk"
include: "rules/preprocess.smk"
include: "rules/reconstruct.smk"
include: "rules/quantify.smk"
include: "rules/audit.smk"
include: "rules/statistics.smk"
include: "rules/report.smk"


onstart:
    study.store()


onerror:
    # Scans that finished still get their tables and report, which lists the others.
    conclude_partial_run(study)


rule all:
    default_target: True
    input:
        layout.study("report.html"),
        rules.provenance.output,
        # Naming these too makes a run retry what a partial report lists as failed.
        rules.study_report.input,
        [layout.study(f"sub-{subject}.html") for subject in study.by_subject],
