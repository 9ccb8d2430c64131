"""The posterior of the correlations, and its sampler."""
