"""The scale of an answer: the model's, or the response's own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.data.response_transform import ResponseTransform
from growthmodels.errors import InputError, listing, require_choice
from growthmodels.estimation.record import Fit
from growthmodels.marginal.estimates import expansion


@dataclass(frozen=True, eq=False)
class AnswerScale:
    """What is undone in a fit's answers: Box-Cox, and then the `transform` of the left side."""

    fit: Fit
    undoes_boxcox: bool
    transform: ResponseTransform | None

    @classmethod
    def of(cls, fit: Fit, scale: str) -> AnswerScale:
        """Read the argument `scale`."""
        require_choice("scale", scale, ("model", "response"))
        if scale == "model":
            return cls(fit, False, None)
        if _is_transformed(fit) and _transform(fit) is None:
            raise _not_invertible(fit)
        return cls(fit, fit.spec.boxcox is not None, _transform(fit))

    @classmethod
    def for_shape(cls, fit: Fit, scale: str | None) -> AnswerScale:
        """Read `scale` for a peak or a time. None undoes what bends the curve, where it can."""
        if scale is not None:
            return cls.of(fit, scale)
        transform = _transform(fit)
        differences = transform is not None and not transform.is_affine
        return cls(fit, fit.spec.boxcox is not None, transform if differences else None)

    @property
    def is_linear(self) -> bool:
        """Whether the mean on this scale is linear in the coefficients."""
        return self.fit.spec.is_linear and not self.undoes_boxcox and self.transform is None

    @property
    def name(self) -> str:
        """What is measured on this scale."""
        response = self.fit.spec.design.response
        if self.fit.spec.boxcox and not self.undoes_boxcox:
            return f"transformed {response.name}"
        return str(response.columns[0]) if self.transform else response.name

    @property
    def note(self) -> str:
        """Say which curve is meant, if it is not the mean of a column."""
        spec, available = self.fit.spec, _transform(self.fit)
        advice = "; scale='response' gives medians on the response's own."
        if spec.boxcox and not self.undoes_boxcox:
            return "These are on the Box-Cox scale" + advice
        is_median = (
            self.undoes_boxcox
            or (self.transform is not None and not self.transform.is_affine)
            or (not spec.is_linear and spec.nonlinear.error == "multiplicative")
        )
        if self.transform or not _is_transformed(self.fit):
            own = f"the scale of {self.name}" if self.transform else "the response's own scale"
            return f"These describe the median, on {own}." if is_median else ""
        start = "These describe the median," if is_median else "These are"
        end = advice if available and not available.is_affine else "."
        return f"{start} on the scale of {self.name}{end}"

    def from_working(self, working: Array, gradient: Array, segment: Array | int = 0) -> Array:
        """Take a linear mean's working values, and gradients on the model's scale, to this one."""
        solution, segments = self.fit.solution, np.broadcast_to(segment, working.shape)
        if self.fit.spec.boxcox and not self.undoes_boxcox:
            return expansion(solution.transformed(working, segments), gradient)
        value = solution.response(working, segments)
        stretch = solution.mean.transform.stretch(value, segments, solution.lmbda) / solution.scale
        # Beyond the range of a Box-Cox transform there is no response.
        is_inside = np.isfinite(value) & (value > solution.response(working - np.inf, segments))
        with np.errstate(invalid="ignore"):
            expansions = expansion(value, gradient * stretch[:, None])
        return self.from_left_side(np.where(is_inside[:, None], expansions, np.nan))

    def from_left_side(self, expansions: Array) -> Array:
        """Take expansions of the formula's left side to this scale."""
        if self.transform is None:
            return expansions
        value = self.transform.inverse(expansions[:, 0])
        with np.errstate(all="ignore"):
            found = expansion(value, expansions[:, 1:] / self.transform.derivative(value)[:, None])
        return np.where(np.isfinite(found).all(axis=1, keepdims=True), found, np.nan)

    def to_left_side(self, size: float) -> float:
        """Give the value of the formula's left side at a size; NaN if it has none."""
        if self.transform is None:
            return size
        is_inside = self.transform.low <= size <= self.transform.high
        return self.transform(np.array([size])).item() if is_inside else np.nan


def _is_transformed(fit: Fit) -> bool:
    response = fit.spec.design.response
    return response.expression.column is None or not response.is_rowwise


def _transform(fit: Fit) -> ResponseTransform | None:
    facts = fit.model_data.mean_design.facts
    return facts.response if facts else None


def _not_invertible(fit: Fit) -> InputError:
    response = fit.spec.design.response
    sources = response.sources or response.columns
    if len(set(sources)) > 1:
        reason = f"it uses several columns, {listing(sources)}"
    elif not response.is_rowwise:
        reason = "its value in one row depends on the other rows"
    elif fit.model_data.mean_design.facts is None:
        reason = "the file of this result holds no data to check its inverse on, so fit it again"
    else:
        reason = "it does not only rise, or only fall, over the range of the data"
    return InputError(
        f"scale='response' cannot undo {response.name}: {reason}. Use scale='model' for answers "
        f"about {response.name} itself."
    )
