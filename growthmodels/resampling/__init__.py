"""Whatever refits a model many times: the bootstrap, cross-validation and profiles."""
