"""What a user's own module might define. Released files name these, so never move or edit them."""

import numpy as np

import growthmodels as gm
from growthmodels import cov_struct as cs


class Cauchy(cs.Custom):
    def parameters(self, gap):
        return [cs.Parameter("range", gap, lower=0), cs.Parameter("share", 0.7, 0, 1)]

    def correlation(self, theta, s, t):
        return np.where(s == t, 1, theta["share"] / (1 + ((s - t) / theta["range"]) ** 2))


class Subclass(gm.GrowthCurve):
    pass


def power_curve(t, size, power):
    return size * t**power


def hinge(x, knot):
    return np.maximum(x - knot, 0)
