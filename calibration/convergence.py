"""Prints how often curves with random effects reach their maximum, with no starting values.

The yardstick is a second search, in the original units, that starts at the true coefficients and
variances. Data count as identifiable if that search converges and determines every coefficient.
"""

from __future__ import annotations

import argparse
import io
import shutil
import subprocess
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import growthmodels as gm
from calibration.convergence_data import POPULATIONS, Case, draw
from growthmodels.curves.self_start import rough_fits
from growthmodels.estimation.curve import cell_means, curve_mean
from growthmodels.nonlinear.approximation import Approximation
from growthmodels.nonlinear.estimator import MixedEstimator
from growthmodels.nonlinear.fitting import with_scaled_effects, with_standard_errors

# The curves for which R has self-starting values.
IN_R = ("von_bertalanffy", "logistic", "gompertz", "logistic4")
_TIE = 1e-3
# nlme's likelihood is another approximation, so it gets far more room.
_NEAR = 1.0


def model_of(case: Case, frame: pd.DataFrame) -> gm.NonlinearGrowthCurve:
    """Pose the true model, with an unstructured covariance of the effects."""
    curve = gm.SITAR(df=4) if case.curve == "SITAR" else case.curve
    return gm.NonlinearGrowthCurve.from_formula(
        "y ~ t", frame, curve=curve, subject="id", random=list(case.sds)
    )


def from_the_truth(case: Case) -> tuple[bool, float]:
    """Say whether the data are identifiable, and give the likelihood in the scaled units."""
    truth, model_data = POPULATIONS[case.curve], model_of(case, case.frame)._model_data
    cells, params = cell_means(model_data), np.array(list(truth.params.values()), dtype=float)
    if case.curve == "SITAR":
        # No spline is true, so take the nearest to the typical curve.
        typical = gm.NonlinearGrowthCurve(cells.y, cells.time, curve="preece_baines").predict(
            params
        )
        params = next(rough_fits(model_data.spec.curve_design, replace(cells, y=typical), None))
    mean = curve_mean(model_data.spec, model_data.rows, params)
    model_data = with_scaled_effects(model_data, mean)
    covariance, estimator = (
        model_data.spec.covariance,
        MixedEstimator.of(model_data, mean, Approximation()),
    )
    theta = [truth.sigma, *(sd or truth.sds[name] / 10 for name, sd in case.sds.items())]
    z = covariance.free(np.pad(theta, (0, covariance.size - len(theta))), mean.transform.sd)
    solution, height = estimator.fit(model_data.rows, np.append(z, mean.start(model_data.rows)))
    fit = with_standard_errors(model_data, cells, estimator, solution, height)
    return not fit.alerts, fit.llf - len(case.frame) * np.log(case.units[1])


def outcome(case: Case) -> dict[str, Any]:
    """Fit with no starting values, and compare with the yardstick."""
    is_identifiable, best = from_the_truth(case)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = model_of(case, case.scaled).fit()
    return {
        "identifiable": is_identifiable,
        "reached": res.converged and res.llf > best - _TIE,
        "warned": bool(caught),
        "boundary": bool(res.boundary),
        "best": max(best, res.llf) if res.converged else best,
    }


def by_nlme(cases: list[Case]) -> np.ndarray:
    """Give nlme's log-likelihood for each case, or NaN where it stops with an error."""
    frames = [
        case.scaled.assign(case=k, curve=case.curve, random="+".join(case.sds))
        for k, case in enumerate(cases)
    ]
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(frames).to_csv(Path(folder, "cases.csv"), index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), Path(folder, "cases.csv")]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return np.loadtxt(io.StringIO(printed), ndmin=1)


def line(curve: str, reps: int, with_nlme: bool) -> str:
    """Give one row of the table. All counts after the second are of identifiable data sets."""
    cases = [draw(curve, number) for number in range(reps)]
    table = pd.DataFrame(map(outcome, cases)).query("identifiable")
    missed = table[~table["reached"]]
    counts: list[Any] = [reps, len(table), table["reached"].sum(), table["boundary"].sum()]
    counts += [missed["warned"].sum(), (~missed["warned"]).sum(), "", ""]
    if with_nlme and curve in IN_R:
        theirs = by_nlme([cases[k] for k in table.index])
        counts[-2:] = np.isfinite(theirs).sum(), (theirs > table["best"] - _NEAR).sum()
    return f"| {' | '.join(map(str, [f'`{curve}`', *counts]))} |"


def main() -> None:
    """Run the curves that the command line chooses."""
    parser = argparse.ArgumentParser("python -m calibration.convergence", description=__doc__)
    parser.add_argument(
        "curves", nargs="*", help=f"any of {', '.join(POPULATIONS)}; all by default"
    )
    parser.add_argument("--reps", type=int, default=48, help="data sets for each curve")
    parser.add_argument("--without-nlme", action="store_true", help="as when R is not installed")
    options = parser.parse_args()
    if unknown := set(options.curves) - set(POPULATIONS):
        parser.error(f"there is no curve {min(unknown)!r}; choose from {', '.join(POPULATIONS)}")
    with_nlme = bool(shutil.which("Rscript")) and not options.without_nlme
    head = ["Curve", "Data sets", "Identifiable", "Reached", "On a boundary", "Missed, warned"]
    head += ["Missed, silent", "nlme finished", "nlme came near"]
    print(f"| {' | '.join(head)} |", "|---" * len(head) + "|", sep="\n")
    for curve in options.curves or POPULATIONS:
        print(line(curve, options.reps, with_nlme), flush=True)


if __name__ == "__main__":
    main()
