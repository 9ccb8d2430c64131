"""Hashes that show whether two fits have the same rows, even after the rows are removed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from growthmodels.likelihood.mean.linear import triangle
from growthmodels.specification.model_data import ModelData


@dataclass(frozen=True)
class Fingerprint:
    """Hashes of the `rows`, whatever their order and labels, and under REML of the `mean`."""

    rows: dict[str, int]
    mean: list[float]

    @classmethod
    def of(cls, model_data: ModelData, reml: bool) -> Fingerprint:
        """Hash the responses, and how they are grouped by subject and by time."""
        rows, design = model_data.rows, model_data.spec.design
        hashes = pd.util.hash_array(rows.y + 0.0)
        digests = {"response": int(hashes.sum())}
        if design.subject is not None:
            by_subject = pd.util.hash_array(rows.subjects.sum(hashes))
            digests[f"subject {design.subject}"] = int(by_subject.sum())
        if design.axis.labels is None:
            occasion = np.searchsorted(design.axis.occasions, rows.time).astype(np.uint64)
            digests[f"time {design.axis.name}"] = int(pd.util.hash_array(hashes + occasion).sum())
        if not reml:
            return cls(digests, [])
        # The restricted likelihood depends on the span of the columns and on their volume.
        smooths = model_data.spec.covariance.smooths
        X = rows.X[:, smooths.fixed] if smooths else rows.X
        logs = np.log(np.abs(triangle(np.column_stack([X, rows.y])).diagonal()))
        return cls(digests, [float(logs[:-1].sum()), float(logs[-1]), float(X.shape[1])])

    def has_rows_of(self, other: Fingerprint) -> bool:
        """Tell whether all the hashes that both have agree."""
        return all(self.rows[key] == other.rows[key] for key in self.rows.keys() & other.rows)

    def has_mean_of(self, other: Fingerprint) -> bool:
        """Tell whether two restricted likelihoods are of the same contrasts."""
        return np.allclose(self.mean, other.mean, rtol=0, atol=1e-6)
