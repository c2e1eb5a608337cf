rule audit:
    """Add known lesions and noise to a scan, and judge what a method makes of them."""
    input:
        calibrated=rules.preprocess.output.calibrated,
        cleaned=rules.preprocess.output.cleaned,
        priors=rules.preprocess.output.priors,
        quantified=rules.quantify.output.quantified,
    output:
        table=layout.result("{method}", "audit.tsv"),
        sidecar=layout.result("{method}", "audit.json"),
    log:
        layout.log("audit", "{method}"),
    conda:
        ENVIRONMENT
    threads: jobs.threads("audit")
    resources:
        mem_mb=jobs.mem_mb("audit"),
        runtime=jobs.runtime("audit"),
    params:
        settings=lambda wildcards: jobs.settings(
            wildcards.method,
            "auditing",
            "fit",
            "preprocess",
            *["grid"] * (METHODS[wildcards.method].grid != "fixed"),
        )(wildcards),
    script:
        "../workflow/scripts/audit.py"
