"""The families of studies. Each has a line here, and a table in docs/calibration.md."""

from calibration import (
    clusters,
    crossed,
    curves,
    dropouts,
    effects,
    estimates,
    few_subjects,
    forecasts,
    means,
    misspecified,
    mixtures,
    ratios,
    smooths,
)

FAMILIES = {
    "few_subjects": few_subjects.STUDIES,
    "misspecified": misspecified.STUDIES,
    "forecasts": forecasts.STUDIES,
    "effects": effects.STUDIES,
    "estimates": estimates.STUDIES,
    "means": means.STUDIES,
    "clusters": clusters.STUDIES,
    "crossed": crossed.STUDIES,
    "smooths": smooths.STUDIES,
    "mixtures": mixtures.STUDIES,
    "dropouts": dropouts.STUDIES,
    "ratios": ratios.STUDIES,
    "curves": curves.STUDIES,
}
