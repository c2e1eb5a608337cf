# How the Snakemake workflow catalog presents this workflow.
usage:
  mandatory-flags:
    desc: >-
      Install the package first (`pip install .`), since the Snakefile imports it. Name your sample
      sheet or BIDS folder as `input` in config/config.yaml; without one, a simulated study is run.
      `--keep-going` lets the other scans finish when one fails.
    flags: --keep-going
  software-stack-deployment:
    conda: true
    singularity: false
    singularity+conda: false
  report: true
