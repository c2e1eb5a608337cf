# One rule for each registered method, with its own script and only its own settings.
for name, method in METHODS.items():

    rule:
        name:
            f"reconstruct_{name}"
        input:
            calibrated=rules.preprocess.output.calibrated,
            cleaned=rules.preprocess.output.cleaned,
            priors=rules.preprocess.output.priors,
        output:
            spectra=layout.result(name, "mrsi.nii"),
            context=layout.work("context.h5", name),
        log:
            layout.log("reconstruct", name),
        conda:
            ENVIRONMENT
        threads: jobs.threads("reconstruct", name)
        resources:
            mem_mb=jobs.mem_mb("reconstruct", name),
            runtime=jobs.runtime("reconstruct", name),
        params:
            method=name,
            stamps=jobs.setting_stamps(name),
            settings=jobs.settings(name, "preprocess", *["grid"] * (method.grid != "fixed")),
        script:
            "../workflow/scripts/reconstruct_{params.method}.py"
