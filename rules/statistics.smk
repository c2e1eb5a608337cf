ATLASES = ("atlas", "standard_atlas")


rule regions:
    """Average a method's maps by tissue and atlas region."""
    input:
        jobs.inputs(ATLASES),
        anatomy=heads.warp,
        priors=rules.preprocess.output.priors,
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
        files=jobs.files(ATLASES),
        stamps=jobs.stamps(ATLASES),
        tissue_fraction=study.config.statistics.tissue_fraction,
    script:
        "../workflow/scripts/regions.py"


rule standard_space:
    """Bring a method's concentrations and ratios to MNI152 space."""
    input:
        anatomy=heads.warp,
        priors=rules.preprocess.output.priors,
        quantified=rules.quantify.output.quantified,
    output:
        # As in `quantify`, the maps are named after the basis.
        standard=layout.work("standard.h5", "{method}"),
    log:
        layout.log("standard_space", "{method}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("regions"),
        runtime=jobs.runtime("regions"),
    params:
        prefix=heads.method_prefix,
        metabolites=study.config.statistics.metabolites,
    script:
        "../workflow/scripts/standard_space.py"
