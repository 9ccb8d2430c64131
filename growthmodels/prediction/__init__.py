"""Fitted values, random effects, forecasts and their errors, and imputation."""
