"""Brings the document of each older format up to the next.

A migration sees only plain values and records, never the library's classes. So it does not change
when they do.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from growthmodels.storage.encoding import Record

Part = dict[str, Any]

_CURVES = {
    "Gompertz": "gompertz",
    "Logistic": "logistic",
    "Richards": "richards",
    "VonBertalanffy": "von_bertalanffy",
}


def from_format_1(owner: Record) -> Part:
    """Format 1 held every internal object, field by field, under the model or the results."""
    model = owner.fields.get("model", owner)
    document = {
        "class": owner.tag,
        "subclass": owner.fields["subclass"],
        "model_subclass": model.fields["subclass"],
        "model": _model(model),
    }
    if "fit" in owner.fields:
        fingerprint = Record("Fingerprint", owner.fields["fingerprint"])
        document["fit"] = _fit(owner.fields["fit"].fields) | {"fingerprint": fingerprint}
    elif "posterior" in owner.fields:
        posterior = owner.fields["posterior"].fields
        document["posterior"] = posterior | {
            "mode": _solution(posterior["mode"].fields),
            "method": owner.fields["method"],
            "draws": owner.fields["values"],
            "seed": owner.fields["seed"],
        }
    return document


def _model(model: Record) -> Part:
    spec = model.fields["spec"].fields
    options, structure = spec["options"], spec["structure"]
    if isinstance(structure, Record):
        structure = Record("Structure", {"name": structure.tag, "options": structure.fields})
    if "curve" in options:
        curve = options["curve"]
        curve = Record("Curve", {"name": _CURVES[curve.tag]}) if curve.tag in _CURVES else curve
        mean = Record("Nonlinear", options | {"curve": curve})
    else:
        mean = Record(
            "Linear", {"boxcox": options["boxcox"], "closed_form": model.tag == "GMANOVA"}
        )
    effects = {name: options[name] for name in ("re_struct", "re_rank") if name in options}
    return {
        **{name: spec[name] for name in ("design", "census", "names")},
        "choices": Record("Choices", {"mean": mean, "structure": structure, **effects}),
        "facts": _facts(spec["covariance"].fields["kernel"]),
        "effects": spec["covariance"].fields["effects"],
        "sample": model.fields["sample"],
    }


def _facts(kernel: Record) -> Part:
    fields = kernel.fields
    facts: Part = {
        name: fields[name] for name in ("gap", "lowest", "size", "span") if name in fields
    }
    if "lags" in fields:
        facts["step"] = fields["lags"].fields["step"]
    if kernel.tag == "MarkovKernel":
        facts["has_range"] = False
    if kernel.tag == "CustomKernel":
        facts["parameters"] = [
            tuple(parameter.fields[name] for name in ("name", "start", "lower", "upper"))
            for parameter in fields["parameters"]
        ]
    return facts


def _solution(solution: Part) -> Part:
    mean = {name: part for name, part in solution["mean"].fields.items() if name != "surface"}
    return {name: part for name, part in solution.items() if name != "covariance"} | {"mean": mean}


def _fit(fit: Part) -> Part:
    details = fit["details"]
    return {
        **{name: fit[name] for name in ("method", "ddf", "cov_type", "x_root", "z_root")},
        "solution": _solution(fit["solution"].fields),
        "wald": fit["wald"].fields,
        "closed_form": Record("ClosedForm", details) if "adjustment" in details else None,
        "drift": details.get("drift"),
        "undetermined": tuple(details.get("undetermined", ())),
    }


# The first reads format 1, the next would read format 2, and so on.
MIGRATIONS: list[Callable[[Any], Part]] = [from_format_1]
