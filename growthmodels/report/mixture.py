"""The summary and the figure of latent classes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.arrays import lengths
from growthmodels.display.summary import Summary
from growthmodels.errors import InputError, listing, require_alpha
from growthmodels.marginal.held import held_note
from growthmodels.marginal.reference_grid import Grid
from growthmodels.mixture import tables
from growthmodels.mixture.record import MixtureFit
from growthmodels.mixture.verdict import check_intervals, small_sample_doubt
from growthmodels.report.curve_plots import curve_axis, curve_grid, is_stepwise, time_table
from growthmodels.report.summary import describe, interval_heads
from growthmodels.specification.ordering import unsorted
from growthmodels.specification.specification import MEMBERSHIP

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def summarize_mixture(fit: MixtureFit, alpha: float) -> Summary:
    """Report the classes, their curves, the logits and the covariance."""
    spec, ends = fit.spec, interval_heads(alpha)
    options, several = spec.classes, spec.classes.count > 1
    facts = describe(spec) | {
        "Common": " + ".join(":".join(term) or "1" for term in options.common),
        "Membership": spec.design.formulas[MEMBERSHIP].text * several,
        "Differ by class": listing(["curve", *options.vary], show=str) * several,
        "Method": "ML, converged" if fit.converged else "ML, NOT converged",
        "Starts": f"{fit.starts['best'].sum():,} of {len(fit.starts):,} reached the best" * several,
        "Log-likelihood": f"{fit.llf:.3f} (AIC {fit.aic:.2f}, BIC {fit.bic:.2f})",
        "Entropy": f"{fit.entropy:.3f}" * several,
    }
    classes = tables.share_table(fit, alpha).set_axis(["share", "std err", *ends], axis=1)
    classes["subjects"], classes["posterior"] = fit.members, fit.classification.diagonal()
    params = tables.coefficient_table(fit, alpha).drop(columns="df")
    params = params.set_axis(["coef", "std err", "z", "P>|z|", *ends], axis=1)
    size = fit.coordinates.places.coefficients.max() + 1
    theta = tables.theta_table(fit, alpha).set_axis(["estimate", "std err", *ends], axis=1)
    frames = {"Class": classes[: len(classes) * several], "Coefficients": params[:size]}
    frames |= {"Membership": params[size:], "Covariance": theta}
    notes = [
        "The logits compare each class with class 1. 'posterior' is the mean probability of a "
        "class among the subjects assigned to it. BIC counts subjects."
    ] * several
    notes += [f"On the boundary: {listing(fit.boundary, 12, str)}."] * bool(fit.boundary)
    return Summary(
        f"Growth mixture with {options.count} class{'es' * several}",
        {name: text for name, text in facts.items() if text},
        frames,
        [*fit.alerts, *filter(None, [small_sample_doubt(fit)])],
        [*notes, *fit.notes, *spec.counts.notes],
    )


def plot_classes(fit: MixtureFit, alpha: float, ax: Axes | None) -> Figure:
    """Draw each class's curve over the times of its members, with other variables averaged."""
    from growthmodels.report.drawing import trajectories
    from growthmodels.report.plotting import drawn_order, time_label

    require_alpha(alpha)
    spec, layout, one = fit.spec, fit.model_data.layout, fit.component(0)
    axis, time = curve_axis(one)
    of_mean, marked = fit.model_data.mean_design, is_stepwise(one, axis)
    if spec.structure.across is not None or not (
        axis.name in spec.mean_columns or of_mean.time_derived
    ):
        raise InputError(
            "plot() draws one response, whose mean follows the time. Draw the records with "
            "gm.plot_profiles, after joining `assigned` to the data."
        )
    check_intervals(fit)
    shown, place = drawn_order(axis, time)
    subject = unsorted(layout.rows.subjects.member, layout.order)
    assigned, curves = fit.posterior.argmax(axis=0)[subject], []
    for g, at in enumerate(fit.coordinates.class_params):
        own = np.unique(time[assigned == g] if fit.members[g] else time)
        times, X = curve_grid(spec, Grid(of_mean, {}), axis, own, marked)
        mean = X @ fit.wald.params[at]
        margin = special.ndtri(1 - alpha / 2) * lengths(X @ fit.wald.root[at])
        band = {"mean": mean, "lower": mean - margin, "upper": mean + margin}
        name = f"{g + 1} ({fit.shares[g]:.0%})"
        curves.append((name, pd.DataFrame(band, place(times)).sort_index()))
    note = held_note(
        Grid(of_mean, time_table(spec, axis, time[:1]), []), axis.name, along_time=True
    )
    records = trajectories.Records.of(subject, place(time), layout.endog, assigned, 0 * subject)
    labels = time_label(shown), spec.design.response.name, "class"
    return trajectories.group_curves(records, curves, labels, marked, ax, note)
