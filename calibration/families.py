"""The families of studies. Each has a line here, and a table in docs/calibration.md."""

from calibration import curves, effects, estimates, forecasts, means, ratios

FAMILIES = {
    "forecasts": forecasts.STUDIES,
    "effects": effects.STUDIES,
    "estimates": estimates.STUDIES,
    "means": means.STUDIES,
    "ratios": ratios.STUDIES,
    "curves": curves.STUDIES,
}
