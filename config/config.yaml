# Read by plain `snakemake` when no --configfile is given. A config holds only what differs from
# the defaults; README.md in this folder lists every setting.

# A sample sheet or a BIDS folder. Without one, the demo study is simulated and run.
# input: my-study/samples.tsv

output: results

# Reconstruction methods, each with a group of settings under its own name.
# methods: [fourier, guided]

# Output matrix over the scan's field of view.
# grid: [64, 64, 1]

# Test each method on each scan for lesion recovery, resolution and true noise.
# audit: true

# preprocess:
#   filter: hamming
