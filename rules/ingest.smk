rule ingest:
    """Read the scans; whiten, average repeats and compress coils."""
    input:
        jobs.inputs(SCAN_COLUMNS),
    output:
        measurement=layout.work("ingested.h5"),
    log:
        layout.log("ingest"),
    conda:
        ENVIRONMENT
    threads: jobs.threads("ingest")
    resources:
        mem_mb=jobs.mem_mb("ingest"),
        runtime=jobs.runtime("ingest"),
    params:
        files=jobs.files(SCAN_COLUMNS),
        stamps=jobs.stamps(SCAN_COLUMNS),
        problem=jobs.problem,
        sequence=lambda wildcards: jobs.sample(wildcards).sequence,
        settings=jobs.settings("ingest"),
        version=jobs.version,
    script:
        "../workflow/scripts/ingest.py"


rule provenance:
    """Record versions, resolved settings and the checksums of all inputs."""
    input:
        [study.layout(sample).work("ingested.h5") for sample in study.samples],
    output:
        layout.study("dataset_description.json"),
        layout.study("provenance.json"),
    log:
        layout.study("logs/provenance.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=500,
        runtime=60,
    params:
        settings=as_written(study.config),
        stamps=[file_stamps(sample.files.values()) for sample in study.samples],
    script:
        "../workflow/scripts/provenance.py"
