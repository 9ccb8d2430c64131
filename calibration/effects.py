"""Coverage of the intervals for the random effects of the fit's own subjects."""

from __future__ import annotations

import numpy as np

from calibration import data
from calibration.study import Claims, Study, covers


def study(sd: list[float], n: int, reml: bool) -> Study:
    """Add intercepts, and perhaps slopes, with these deviations to errors of deviation one."""

    def trial(rng: np.random.Generator) -> Claims:
        frame, effects = data.draw(rng, n, np.eye(5)), rng.normal(size=(n, len(sd))) * sd
        frame["y"] += (effects @ data.TIMES ** np.arange(len(sd))[:, None]).ravel()
        formula = "1" if len(sd) == 1 else "1 + t"
        result = data.lines(data.with_dropout(rng, frame), re_formula=formula).fit(reml=reml)
        ends = result.random_effects_table
        return {"random_effects_table": lambda: covers(ends()[["lower", "upper"]], effects.ravel())}

    deviations = " and ".join(map(str, sd))
    return Study(f"SD {deviations}, {'REML' if reml else 'ML'}, {n} subjects, dropout", trial, 0.5)


STUDIES = [
    study([2], 12, True),
    study([0.5], 12, False),
    study([1, 0.5], 12, False),
    study([1, 0.5], 40, True),
]
