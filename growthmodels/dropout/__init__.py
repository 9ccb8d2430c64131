"""Dropouts in a trial: reference-based imputation, and the analysis of the completed data."""
