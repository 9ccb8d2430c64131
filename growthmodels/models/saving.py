"""How results of every kind are copied, saved and opened."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Generic, TypeVar, cast

from growthmodels.dropout.record import Imputations
from growthmodels.errors import InputError, OptionalParts
from growthmodels.estimation.record import Estimate
from growthmodels.mixture.record import MixtureFit
from growthmodels.models.model import Model, model_of, public_class, reduced
from growthmodels.storage import files
from growthmodels.storage.document import Document, encode
from growthmodels.storage.files import File

if TYPE_CHECKING:
    from growthmodels.models.bayes_results import BayesResults
    from growthmodels.models.gmanova_results import GMANOVAResults
    from growthmodels.models.growth_curve_results import GrowthCurveResults
    from growthmodels.models.nonlinear_results import NonlinearGrowthCurveResults

NOT_FOR_MIXTURES = (
    "The ordinary likelihood-ratio test does not hold across numbers of classes: use the bootstrap "
    "of model.compare_classes([1, 2, 3], reps=199). To test terms use wald_test. To rank models "
    "use aic, or bic among mixtures alone, as theirs counts subjects."
)
E = TypeVar("E", bound=Estimate | MixtureFit | Imputations, covariant=True)
ResultsT = TypeVar("ResultsT", bound="Saveable")


class Saveable(OptionalParts, Generic[E]):
    """A model with the record of its fit."""

    model: Model

    def __init__(self, model: Model, fit: E) -> None:
        self.model, self._fit, self._hints = model, fit, model._hints
        self.nobs, self.n_subjects = model.nobs, model.n_subjects

    def _document(self) -> Document:
        return Document(
            *public_class(self), public_class(self.model)[1], self._fit.model_data, self._fit
        )

    def __reduce__(self) -> tuple[object, ...]:
        return reduced(self._document())

    def __copy__(self: ResultsT) -> ResultsT:
        return type(self)(self.model, self._fit)

    def __deepcopy__(self: ResultsT, memo: dict[int, object]) -> ResultsT:
        # The record is immutable, and may hold local functions that could not be copied.
        return type(self)(copy.deepcopy(self.model, memo), self._fit)

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save to a file that every later release will open.

        Parameters
        ----------
        fname : path or file
            A file at this path is replaced only once the new one is complete.
        remove_data : bool
            Whether to leave the rows out of the file. These results keep theirs.

        Examples
        --------
        >>> res.save(folder / "fit.pickle")
        >>> gm.load(folder / "fit.pickle").llf == res.llf
        True
        """
        saved = copy.copy(self)
        if remove_data:
            saved.remove_data()
        files.require_importable(encode(saved._document())[1])
        files.write(saved, fname)

    @classmethod
    def load(cls: type[ResultsT], fname: File) -> ResultsT:
        """Open saved results. Opening a pickle runs code, so the file must be trusted.

        Examples
        --------
        >>> res.save(folder / "fit.pickle")
        >>> type(res).load(folder / "fit.pickle").nobs
        108
        """
        return cast(ResultsT, load(fname))

    def remove_data(self) -> None:
        """Forget the rows of the fit. Estimates, summaries, Wald tests and predictions remain.

        Residuals, fitted values, random effects, plots, `profile_tests`, the score test and
        anything that refits need the rows.

        Examples
        --------
        >>> small = res.model.fit()
        >>> small.remove_data()
        >>> small.model.endog is None
        True
        """
        self._fit = cast(E, self._fit.without_data())
        self.model = model_of(type(self.model), self._fit.model_data)


def refuse_mixture(results: object, name: object) -> None:
    """Keep latent classes out of the comparisons that are made for other models."""
    if isinstance(results, Saveable) and isinstance(results._fit, MixtureFit):
        raise InputError(f"{name!r} is a mixture. {NOT_FOR_MIXTURES}")


def load(
    fname: File,
) -> GrowthCurveResults | GMANOVAResults | NonlinearGrowthCurveResults | BayesResults:
    """Open results saved with ``save``. Opening a pickle runs code, so the file must be trusted.

    Parameters
    ----------
    fname : path or file

    Returns
    -------
    results
        Of the class that was saved. ``gm.GrowthCurveResults.load`` tells a type checker which. For
        a mixture or an imputed trial, a checker needs that class's own ``load``.

    Examples
    --------
    >>> res.save(folder / "fit.pickle")
    >>> gm.load(folder / "fit.pickle").n_subjects
    27
    """
    loaded = files.read(fname)
    if not isinstance(loaded, (Saveable, Model)):
        raise InputError(f"The file holds a {type(loaded).__name__}, not results of growthmodels.")
    # A model that was pickled by hand opens too, but `save` writes only results.
    return loaded  # type: ignore[return-value]
