rule preprocess:
    """Calibrate coils and field from the data; remove eddy currents, water and lipid."""
    input:
        measurement=rules.ingest.output.measurement,
        priors=rules.priors.output.priors,
    output:
        calibrated=layout.work("calibrated.h5"),
        cleaned=layout.work("cleaned.h5"),
        priors=layout.work("priors.h5"),
        water=layout.work("water.h5"),
    log:
        layout.log("preprocess"),
    conda:
        ENVIRONMENT
    threads: jobs.threads("preprocess")
    resources:
        mem_mb=jobs.mem_mb("preprocess"),
        runtime=jobs.runtime("preprocess"),
    params:
        settings=jobs.settings("preprocess", "acquisition"),
    script:
        "../workflow/scripts/preprocess.py"
