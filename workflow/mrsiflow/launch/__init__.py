"""All that exists because of Snakemake: the rules' inputs, resources, logs and the runner."""
