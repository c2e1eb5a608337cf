"""What the `compartment`, `bayes` and `guided` methods share."""
