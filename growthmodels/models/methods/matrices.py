"""The matrices of a linear model."""

from __future__ import annotations

import pandas as pd

from growthmodels.models.model import Model
from growthmodels.specification.matrices import between_matrix, response_matrix, within_matrix


class MatricesMixin(Model):
    """The matrices of ``Y = A @ xi @ B``."""

    @property
    def A(self) -> pd.DataFrame:
        """The between-subject design, with a row per subject.

        Examples
        --------
        >>> res.model.A.loc["M01"].to_dict()
        {'sex[female]': 0.0, 'sex[male]': 1.0}
        """
        return between_matrix(self._model_data)

    @property
    def B(self) -> pd.DataFrame:
        """The within-subject design, with a column per occasion.

        Examples
        --------
        >>> res.model.B
        age         8     10    12    14
        Intercept  1.0   1.0   1.0   1.0
        age        8.0  10.0  12.0  14.0
        """
        return within_matrix(self._model_data)

    @property
    def Y(self) -> pd.DataFrame:
        """The response, with a row per subject, a column per occasion and NaN where unobserved.

        Examples
        --------
        >>> res.model.Y.loc["F01"].tolist()
        [21.0, 20.0, 21.5, 23.0]
        """
        return response_matrix(self._model_data)
