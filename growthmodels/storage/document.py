"""The layout of a saved model or result, in the current format.

A pickle holds one call, ``growthmodels._restore({"format": 2, "object": document})``. The document
is a dict, encoded as plain data, with these keys:

- ``class``, ``subclass``, ``model_subclass``: the public class's name, and the user's subclasses.
- ``model``: what `_model` lists. The covariance is not stored. It is built again from the structure
  and from the ``facts`` that the structure noted about the data.
- ``fit``, ``posterior``, ``mixture`` or ``imputations``: the estimates. A model alone has none.

The values are plain data, or records of the `schema`. A dict may gain a key, if it is read with a
default under which older files mean what they did.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from growthmodels.bayes.posterior import Posterior
from growthmodels.cov_struct.binding import assemble
from growthmodels.cov_struct.parts.random_effects import SUBJECT
from growthmodels.data.design import Design
from growthmodels.dropout.record import Imputations
from growthmodels.errors import InputError
from growthmodels.estimation.linear import with_origin
from growthmodels.estimation.record import BayesFit, Estimate, Fit
from growthmodels.inference.wald import Wald
from growthmodels.likelihood.mean.curve import CurveMean
from growthmodels.likelihood.mean.linear import LinearMean
from growthmodels.likelihood.solution import Solution
from growthmodels.mixture.coordinates import Coordinates
from growthmodels.mixture.record import MixtureFit
from growthmodels.specification.model_data import Layout, ModelData
from growthmodels.specification.specification import CLUSTER, Specification
from growthmodels.storage.decoding import Decoder
from growthmodels.storage.encoding import Encoder
from growthmodels.storage.migrations import MIGRATIONS
from growthmodels.storage.schema import arguments, as_record, built, picked

FORMAT = len(MIGRATIONS) + 1

Part = dict[str, Any]
_SOLUTION = "z lmbda coefficients llf iterations problem=message boundary unidentified"
_FIT = """method ddf cov_type x_root z_root closed_form drift=lmbda_sensitivity undetermined
approximation kept_restricted=kept_reml_estimate kept_interior=kept_penalised_estimate
kept_weight_error=kept_kackar_harville kept_units negative replicates kept_misspecification
kept_linearity_tests"""
_SPECIFICATION = "design census=counts choices names aliasing"
_LINEAR_MEAN = "scale=transform basis intercepts first_lmbda"
_CURVE_MEAN = "scale=transform origin basis"
_WALD = "params root rule drift=unidentified unpenalised"
_MIXTURE = """x root llf converged boundary alerts unlabelled_alerts notes starts shares
shares_root classification members entropy"""
_IMPUTATIONS = (
    "method frame subjects arm labels arms strategies is_after values n_failed n_left_out"
)
_POSTERIOR = "df z coefficients cov_root rss"


class Document(NamedTuple):
    """All that a model or a result consists of."""

    class_name: str
    subclass: type | None
    model_subclass: type | None
    model_data: ModelData
    fit: Estimate | MixtureFit | Imputations | None


def encode(document: Document) -> tuple[Part, list[Any]]:
    """Give the state to pickle, and the user's own objects that it holds."""
    parts: Part = {"class": document.class_name, "model": _model(document.model_data)}
    parts |= picked(document, "subclass model_subclass")
    if isinstance(document.fit, Fit):
        parts["fit"] = _fit(document.fit)
    elif isinstance(document.fit, BayesFit):
        parts["posterior"] = _posterior(document.fit)
    elif isinstance(document.fit, MixtureFit):
        parts["mixture"] = _mixture(document.fit)
    elif isinstance(document.fit, Imputations):
        parts["imputations"] = picked(document.fit, _IMPUTATIONS)
    encoder = Encoder(as_record)
    return {"format": FORMAT, "object": encoder(parts)}, encoder.foreign


def decode(state: Part) -> Document:
    """Read the state of any format up to the current one."""
    if state["format"] > FORMAT:
        raise InputError(
            f"This file has format version {state['format']}, from a newer growthmodels; this "
            f"release reads versions up to {FORMAT}. Upgrade growthmodels to open it."
        )
    parts = Decoder()(state["object"])
    for migrate in MIGRATIONS[state["format"] - 1 :]:
        parts = migrate(parts)
    parts = built(parts, {})
    model_data = _read_model(parts["model"])
    fit: Estimate | MixtureFit | Imputations | None = None
    if "fit" in parts:
        fit = _read_fit(parts["fit"], model_data)
    elif "posterior" in parts:
        fit = _read_posterior(parts["posterior"], model_data)
    elif "mixture" in parts:
        fit = _read_mixture(parts["mixture"], model_data)
    elif "imputations" in parts:
        fit = Imputations(model_data, **arguments(parts["imputations"], _IMPUTATIONS))
    return Document(parts["class"], parts["subclass"], parts["model_subclass"], model_data, fit)


def _term_keys(design: Design) -> dict[str, tuple[str, str]]:
    """Give, for each grouping, the keys of its random effects and of their dropped columns."""
    shared = {name: (name, f"{name}_aliasing") for name in (*design.crossed, CLUSTER)}
    return {SUBJECT: ("effects", "re_aliasing"), **shared}


def _model(model_data: ModelData) -> Part:
    spec = model_data.spec
    part = picked(spec, _SPECIFICATION)
    for grouping, (effects, aliasing) in _term_keys(spec.design).items():
        part[effects] = spec.covariance.random.get(grouping)
        part[aliasing] = spec.term_aliasing.get(grouping)
    return part | {
        "facts": spec.covariance.correlation.facts,
        "covariates": spec.covariance.variance_function.covariates,
        "smooths": spec.covariance.smooths,
        "k_constant": model_data.k_constant,
        "sample": None if model_data.data is None else model_data.data.sample,
    }


def _read_model(part: Part) -> ModelData:
    design, structure = part["design"], part["choices"].structure
    keys = _term_keys(design)
    random = {name: part[key] for name, (key, _) in keys.items() if part.get(key)}
    dropped = {name: part[key] for name, (_, key) in keys.items() if part.get(key)}
    covariance = assemble(
        structure, design.axis, part["facts"], design.groups, random, part.get("covariates")
    )
    covariance = replace(covariance, smooths=part.get("smooths"))
    fields = arguments(part, _SPECIFICATION)
    spec = Specification(covariance=covariance, term_aliasing=dropped, **fields)
    data = None if part["sample"] is None else Layout.of(spec, part["sample"])
    if "k_constant" in part:
        return ModelData(spec, data, part["k_constant"])
    return ModelData.of(spec, data)


def _solution(solution: Solution) -> Part:
    names = _LINEAR_MEAN if solution.mean.is_linear else _CURVE_MEAN
    return picked(solution, _SOLUTION) | {"mean": picked(solution.mean, names)}


def _read_solution(part: Part, spec: Specification) -> Solution:
    fields = arguments(part["mean"], _LINEAR_MEAN if spec.is_linear else _CURVE_MEAN)
    mean = (
        LinearMean(**fields)
        if spec.is_linear
        else CurveMean(curve_design=spec.curve_design, **fields)
    )
    return Solution(spec.covariance, mean, **arguments(part, _SOLUTION))


def _fit(fit: Fit) -> Part:
    return picked(fit, _FIT) | {
        "solution": _solution(fit.solution),
        "wald": picked(fit.wald, _WALD),
        "fingerprint": fit.fingerprint,
    }


def _read_fit(part: Part, model_data: ModelData) -> Fit:
    solution = _read_solution(part["solution"], model_data.spec)
    wald = with_origin(Wald(**arguments(part["wald"], _WALD)), solution)
    fields = arguments(part, _FIT)
    return Fit(model_data, solution, wald=wald, kept_fingerprint=part["fingerprint"], **fields)


def _posterior(fit: BayesFit) -> Part:
    mixture = picked(fit.posterior, _POSTERIOR)
    return picked(fit, "method draws seed") | mixture | {"mode": _solution(fit.posterior.mode)}


def _read_posterior(part: Part, model_data: ModelData) -> BayesFit:
    posterior = Posterior(
        _read_solution(part["mode"], model_data.spec), **arguments(part, _POSTERIOR)
    )
    return BayesFit.of(model_data, part["method"], posterior, part["draws"], part["seed"])


def _mixture(fit: MixtureFit) -> Part:
    coordinates = fit.coordinates
    mean = picked(coordinates.mean, _LINEAR_MEAN)
    return picked(fit, _MIXTURE) | {"mean": mean, "logit_basis": coordinates.logit_basis}


def _read_mixture(part: Part, model_data: ModelData) -> MixtureFit:
    spec, mean = model_data.spec, LinearMean(**arguments(part["mean"], _LINEAR_MEAN))
    classes = spec.classes
    coordinates = Coordinates(spec, mean, part["logit_basis"], classes.count, classes.vary)
    return MixtureFit(model_data, coordinates, **arguments(part, _MIXTURE))
