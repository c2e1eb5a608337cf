rule regions:
    """Average a method's maps by tissue and atlas region."""
    input:
        jobs.inputs(("atlas",)),
        quantified=rules.quantify.output.quantified,
    output:
        table=layout.result("{method}", "regions.tsv"),
        sidecar=layout.result("{method}", "regions.json"),
        digest=layout.work("digest.h5", "{method}"),
    log:
        layout.log("regions", "{method}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("regions"),
        runtime=jobs.runtime("regions"),
    params:
        files=jobs.files(("atlas",)),
        stamps=jobs.stamps(("atlas",)),
        tissue_fraction=study.config.statistics.tissue_fraction,
    script:
        "../workflow/scripts/regions.py"
