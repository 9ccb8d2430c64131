"""The layout of a saved model or result, in the current format.

A pickle holds one call, ``growthmodels._restore({"format": 2, "object": document})``. The document
is a dict, encoded as plain data, with these keys:

- ``class``, ``subclass``, ``model_subclass``: the public class's name, and the user's subclasses.
- ``model``: what `_model` lists. The covariance is not stored. It is built again from the structure
  and from the ``facts`` that the structure noted about the data.
- ``fit`` or ``posterior``: what `_fit` or `_posterior` lists. A model alone has neither.

The values are plain data, or records of the `schema`. A dict may gain a key, if it is read with a
default under which older files mean what they did.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from growthmodels.bayes.posterior import Posterior
from growthmodels.cov_struct.binding import assemble
from growthmodels.errors import InputError
from growthmodels.estimation.linear import with_origin
from growthmodels.estimation.record import BayesFit, Estimate, Fit
from growthmodels.inference.wald import Wald
from growthmodels.likelihood.mean.curve import CurveMean
from growthmodels.likelihood.mean.linear import LinearMean
from growthmodels.likelihood.solution import Solution
from growthmodels.specification.model_data import Layout, Problem
from growthmodels.specification.specification import Specification
from growthmodels.storage.decoding import Decoder
from growthmodels.storage.encoding import Encoder
from growthmodels.storage.migrations import MIGRATIONS
from growthmodels.storage.schema import as_record, built

FORMAT = len(MIGRATIONS) + 1

Part = dict[str, Any]
_SOLUTION = "z lmbda coefficients llf iterations problem boundary unidentified"
_FIT = "method ddf cov_type x_root z_root closed_form drift undetermined approximation"
_FIT += " kept_restricted kept_interior kept_weight_error kept_units negative"
_POSTERIOR = "df z coefficients cov_root rss"


class Document(NamedTuple):
    """All that a model or a result consists of."""

    class_name: str
    subclass: type | None
    model_subclass: type | None
    problem: Problem
    fit: Estimate | None


def encode(document: Document) -> tuple[Part, list[Any]]:
    """Give the state to pickle, and the user's own objects that it holds."""
    parts: Part = {"class": document.class_name, "model": _model(document.problem)}
    parts |= _pick(document, "subclass model_subclass")
    if isinstance(document.fit, Fit):
        parts["fit"] = _fit(document.fit)
    elif isinstance(document.fit, BayesFit):
        parts["posterior"] = _posterior(document.fit)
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
    problem = _read_model(parts["model"])
    fit: Estimate | None = None
    if "fit" in parts:
        fit = _read_fit(parts["fit"], problem)
    elif "posterior" in parts:
        fit = _read_posterior(parts["posterior"], problem)
    return Document(parts["class"], parts["subclass"], parts["model_subclass"], problem, fit)


def _pick(source: Any, names: str) -> Part:
    return {name: getattr(source, name) for name in names.split()}


def _present(part: Part, names: str) -> Part:
    return {name: part[name] for name in names.split() if name in part}


def _model(problem: Problem) -> Part:
    spec = problem.spec
    return _pick(spec, "design census choices names aliasing re_aliasing cluster_aliasing") | {
        "facts": spec.covariance.correlation.facts,
        "effects": spec.covariance.effects,
        "cluster": spec.covariance.cluster,
        "covariates": spec.covariance.spread.covariates,
        "k_constant": problem.k_constant,
        "sample": None if problem.data is None else problem.data.sample,
    }


def _read_model(part: Part) -> Problem:
    design, structure = part["design"], part["choices"].structure
    covariance = assemble(
        structure,
        design.axis,
        part["facts"],
        design.groups,
        part["effects"],
        part.get("covariates"),
        part.get("cluster"),
    )
    fields = _present(part, "design census choices names aliasing re_aliasing cluster_aliasing")
    spec = Specification(covariance=covariance, **fields)
    data = None if part["sample"] is None else Layout.of(spec, part["sample"])
    return (
        Problem(spec, data, part["k_constant"]) if "k_constant" in part else Problem.of(spec, data)
    )


def _solution(solution: Solution) -> Part:
    names = (
        "scale basis intercepts first_lmbda" if solution.mean.is_linear else "scale origin basis"
    )
    return _pick(solution, _SOLUTION) | {"mean": _pick(solution.mean, names)}


def _read_solution(part: Part, spec: Specification) -> Solution:
    fields = part["mean"]
    mean = LinearMean(**fields) if spec.is_linear else CurveMean(surface=spec.surface, **fields)
    return Solution(spec.covariance, mean, **_present(part, _SOLUTION))


def _fit(fit: Fit) -> Part:
    return _pick(fit, _FIT) | {
        "solution": _solution(fit.solution),
        "wald": _pick(fit.wald, "params root rule drift"),
        "fingerprint": fit.fingerprint,
    }


def _read_fit(part: Part, problem: Problem) -> Fit:
    solution = _read_solution(part["solution"], problem.spec)
    wald = with_origin(Wald(**part["wald"]), solution)
    fields = _present(part, _FIT)
    return Fit(problem, solution, wald=wald, kept_fingerprint=part["fingerprint"], **fields)


def _posterior(fit: BayesFit) -> Part:
    mixture = _pick(fit.posterior, _POSTERIOR)
    return _pick(fit, "method draws seed") | mixture | {"mode": _solution(fit.posterior.mode)}


def _read_posterior(part: Part, problem: Problem) -> BayesFit:
    posterior = Posterior(_read_solution(part["mode"], problem.spec), **_present(part, _POSTERIOR))
    return BayesFit.of(problem, part["method"], posterior, part["draws"], part["seed"])
