from mrsiflow.study.layout import COMPARISON, GROUP_MAPS, SUBJECT_LOG
from mrsiflow.launch.report_rules import GROUP_TABLES, ReportJobs

reports = ReportJobs(study)


report: "captions/workflow.rst"


rule subject_report:
    """Compare a subject's methods, and show all of their sessions on one page."""
    input:
        reports.subject_inputs,
    output:
        page=report(
            layout.study("sub-{subject}.html"),
            caption="captions/subject.rst",
            category="Subjects",
            labels={"subject": "{subject}"},
        ),
        comparison=layout.study(COMPARISON),
    log:
        layout.study(SUBJECT_LOG),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=reports.subject_mem_mb,
        runtime=10,
    params:
        settings=reports.subject_settings,
        samples=reports.subject_samples,
        stamps=reports.subject_stamps,
    script:
        "../workflow/scripts/subject_report.py"


rule group_maps:
    """Summarise the maps in standard space, and test the formula at each voxel."""
    input:
        reports.standard_maps(),
    output:
        report(
            layout.study("group/clusters.tsv"),
            caption="captions/clusters.rst",
            category="Study",
            labels={"result": "clusters table"},
        ),
        layout.study(GROUP_MAPS),
    log:
        layout.study("logs/group_maps.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000 + 10 * len(study.samples),
        runtime=30 + len(study.samples),
    params:
        settings=as_written(study.config),
        covariates={sample.name: sample.covariates for sample in study.samples},
    script:
        "../workflow/scripts/group_maps.py"


rule study_report:
    """Test between groups and methods, and write the study's tables and page."""
    input:
        reports.study_inputs(),
    output:
        [
            report(
                layout.study(f"group/{name}.tsv"),
                caption=f"captions/{name}.rst",
                category="Study",
                labels={"result": f"{name} table"},
            )
            for name in GROUP_TABLES
        ],
        page=report(
            layout.study("report.html"),
            caption="captions/study.rst",
            category="Study",
            labels={"result": "report"},
        ),
    log:
        layout.study("logs/study_report.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000 + 2 * len(study.samples) * len(study.config.methods),
        runtime=30,
    params:
        settings=as_written(study.config),
        covariates={sample.name: sample.covariates for sample in study.samples},
    script:
        "../workflow/scripts/study_report.py"
