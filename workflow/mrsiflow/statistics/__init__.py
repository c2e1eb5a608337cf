"""Tables by region, between methods and between groups."""
