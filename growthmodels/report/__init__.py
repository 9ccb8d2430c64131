"""The summaries and figures of a fit."""
