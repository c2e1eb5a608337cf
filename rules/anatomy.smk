from mrsiflow.launch.anatomy_rules import AnatomyJobs

heads = AnatomyJobs(study)


# These run once for each T1w, under the name of the first scan that has it.
rule anatomy:
    """Segment a T1w, and register the template to it."""
    input:
        jobs.inputs(("t1w",)),
    output:
        # The maps in `anat/` exist only if the image is plausible, so they cannot be declared.
        anatomy=layout.work("anatomy.h5"),
    log:
        layout.log("anatomy"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("anatomy"),
        runtime=jobs.runtime("anatomy"),
    params:
        files=jobs.files(("t1w",)),
        stamps=jobs.stamps(("t1w",)),
        prefix=heads.prefix,
        has_maps=heads.has_maps,
        version=jobs.version,
    script:
        "../workflow/scripts/anatomy.py"


rule session:
    """Register a session's own T1w to anatomy from another session."""
    input:
        jobs.inputs(("session_t1w",)),
        anatomy=heads.anatomy,
    output:
        to_anatomy=layout.work("session.h5"),
    log:
        layout.log("session"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("anatomy"),
        runtime=jobs.runtime("anatomy"),
    params:
        files=jobs.files(("session_t1w",)),
        stamps=jobs.stamps(("session_t1w",)),
    script:
        "../workflow/scripts/session.py"
