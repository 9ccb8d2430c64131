"""One measurement for each process: `python measures.py FUNCTION [ARGUMENT ...]` prints numbers."""

import importlib
import inspect
import statistics
import sys
import time
import tracemalloc

import pandas as pd
from workloads import PARABOLAS, WORKLOADS

import growthmodels as gm


def once(call):
    start = time.perf_counter()
    value = call()
    return time.perf_counter() - start, value


def typical(call):
    """Give the median seconds of a call, and its value. Only a slow first call is counted."""
    first, value = once(call)
    seconds = [first] if first > 10 else []
    while sum(seconds) < 3 and len(seconds) < 25:
        seconds.append(once(call)[0])
    return statistics.median(seconds), value


def estimates(result):
    return result.llf, result.bse


def write(name, path):
    WORKLOADS[name].data().to_csv(path, index=False)
    return ()


def mixedlm_rs(module, data):
    model = module.mixedlm(PARABOLAS, data, groups=data["id"], re_formula="~t")
    return estimates(model.fit(reml=False))[0]


def mixedlm(module, data):
    formula = "y ~ group * t + group * square + (t | id) + (t | school)"
    result = module.lmer(formula, data.assign(square=data["t"] ** 2), REML=False)
    result.vcov()
    return float(result.logLik())


PYTHON_PEERS = {"mixedlm-rs": mixedlm_rs, "mixedlm": mixedlm}


def fit(tool, name, path):
    data = pd.read_csv(path)
    if tool == "growthmodels":
        seconds, (llf, _) = typical(lambda: estimates(WORKLOADS[name].fit(data)))
    else:
        seconds, llf = typical(
            lambda: PYTHON_PEERS[tool](importlib.import_module(tool.replace("-", "_")), data)
        )
    return seconds, llf


def tenfold(name, size):
    """Give the factors by which time and allocated memory grow with ten times the `size`."""
    workload, costs = WORKLOADS[name], []
    usual = inspect.signature(workload.draw).parameters[size].default
    for data in (workload.data(), workload.data(**{size: 10 * usual})):
        seconds, _ = typical(lambda data=data: workload.fit(data).bse)
        tracemalloc.start()
        estimates(workload.fit(data))
        costs.append((seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    return [large / small for small, large in zip(*costs, strict=True)]


def million():
    # The first fit also imports statsmodels.
    WORKLOADS["cohort"].fit(WORKLOADS["cohort"].data(subjects=100))
    data = WORKLOADS["cohort"].data(subjects=1_000_000)
    return once(lambda: WORKLOADS["cohort"].fit(data).bse)[0], len(data)


def kenward_roger():
    data, fit = WORKLOADS["trial"].data(), WORKLOADS["trial"].fit

    def report():
        result = fit(data, ddf="kenward-roger")
        return result.bse, result.anova(), result.marginal_means(["group", "t"]).table

    plain, whole = typical(lambda: fit(data).bse)[0], typical(report)[0]
    return [(whole - plain) / plain]


def forecast():
    data = WORKLOADS["serial"].data(subjects=100_000)
    result = WORKLOADS["serial"].fit(data)
    new = data.drop_duplicates("id", keep="last").assign(t=lambda last: last["t"] + 1)
    return [typical(lambda: result.get_prediction(new, data).summary_frame())[0]]


def bayes():
    girls = gm.datasets.load("dental").query("sex == 'female'")

    def sample():
        model = gm.GrowthCurve.from_formula(
            "distance ~ age", girls, subject="child", cov_struct="toeplitz"
        )
        return model.fit_bayes(seed=1).diagnostics()["ess_bulk"].min()

    return typical(sample)


def small_refits():
    dental = gm.datasets.load("dental")
    for options in ({"cov_struct": "ar1"}, {"cov_struct": "un"}, {"re_formula": "1 + age"}):
        result = gm.GrowthCurve.from_formula(
            "distance ~ age", dental, between="0 + sex", subject="child", **options
        ).fit()
        yield 200 / typical(lambda result=result: result.bootstrap(200, seed=1))[0]


def refits():
    result = WORKLOADS["trial"].fit(WORKLOADS["trial"].data())
    alone, shared = (
        typical(lambda jobs=jobs: result.bootstrap(60, seed=1, n_jobs=jobs))[0] for jobs in (1, -1)
    )
    return [alone / shared]


if __name__ == "__main__":
    print(*globals()[sys.argv[1]](*sys.argv[2:]))
