"""Curves whose parameters have random effects.

The effects are b = L u, with u standard normal. With e(u) a subject's weighted errors and R their
covariance, its likelihood is an integral of exp(-misfit / 2) over u, where

    misfit(u) = e' R^-1 e + u'u.

In this package the rows, or the subjects, are the last axis of every array.
"""
