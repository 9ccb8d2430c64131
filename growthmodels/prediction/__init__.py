"""Fitted values, forecasts and imputation."""
