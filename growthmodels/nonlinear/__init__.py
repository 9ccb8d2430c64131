"""Curves whose parameters have random effects. Laplace's likelihood is computed in `laplace.py`.

The effects are b = L u, with u standard normal. With e(u) a subject's weighted errors and R their
covariance, its likelihood is an integral of exp(-pwrss / 2) over u. As in lme4, that is the
penalised weighted residual sum of squares,

    pwrss(u) = e' R^-1 e + u'u.

Subjects may share further effects with their cluster; `clusters.py` says how those are laid out.

In this package the rows, or the subjects, are the last axis of every array.
"""
