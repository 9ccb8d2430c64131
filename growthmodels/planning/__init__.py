"""Standard errors, power and sample sizes of a study that is still to be run."""
