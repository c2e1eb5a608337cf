rule priors:
    """Make the basis, and bring anatomy and field map onto the slab."""
    input:
        jobs.inputs(("basis", *PRIOR_COLUMNS)),
        measurement=rules.ingest.output.measurement,
        anatomy=heads.segmentation,
        session=heads.session,
    output:
        priors=layout.work("given-priors.h5"),
    log:
        layout.log("priors"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("priors"),
        runtime=jobs.runtime("priors"),
    params:
        files=jobs.files(("mrsi", "basis", *PRIOR_COLUMNS)),
        stamps=jobs.stamps(("basis", *PRIOR_COLUMNS)),
        settings=jobs.settings("basis", "priors"),
        waveform=jobs.setting_stamps("basis"),
        # Scans of one protocol share what was simulated for the first.
        bases=layout.study("work/bases"),
    script:
        "../workflow/scripts/priors.py"
