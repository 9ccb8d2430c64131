"""The Bayesian fit of Lee and Chang (2000): its posterior, its sampler and its summaries."""
