"""The tables that come before any model: means, covariances and repeated-measures ANOVA."""
