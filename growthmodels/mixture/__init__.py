"""Latent classes of growth: finite mixtures of the linear model."""
