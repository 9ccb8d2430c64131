"""The questions that people ask of a fitted curve: means, slopes, areas, peaks and times."""
