# `mrsiflow run --profile slurm`, or `snakemake --profile config/profiles/slurm`.
# To name a partition or an account, copy this folder and pass the copy's path instead.
executor: slurm
jobs: 100
# The most cores that one job may ask for.
cores: 8
# Memory and run time double with each attempt.
retries: 2
keep-going: true
rerun-incomplete: true
scheduler: greedy
latency-wait: 60

# default-resources:
#   slurm_partition: short
#   slurm_account: my-lab
