HEAD_COLUMNS = ("t1w", "gm", "wm", "csf", "lipid", "dseg", "compartments", "lesion")


rule preprocess:
    """Find coils, field and head motion; remove eddy currents, water and lipid."""
    input:
        measurement=rules.ingest.output.measurement,
        priors=rules.priors.output.priors,
        anatomy=heads.segmentation,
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
        files=jobs.files(HEAD_COLUMNS),
        transform=heads.transform,
        settings=jobs.settings("preprocess", "acquisition", "priors", "motion_correction"),
    script:
        "../workflow/scripts/preprocess.py"
