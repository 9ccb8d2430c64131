"""Measure speed and memory, and print Markdown tables: python benchmarks/run.py [PART ...].

A part is a workload, timed beside its peers, or "scaling" or "tasks". The default is all of them.
This file imports nothing large, because a process's peak memory counts its parent's.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
PEERS = {name: ["nlme"] for name in ("trial", "cohort", "slopes", "serial", "series", "fish")}
PEERS |= {name: ["nlme"] for name in ("small", "noisy", "schools", "trees", "children")}
PEERS |= {"slopes": ["mixedlm-rs", "lme4"], "schools": ["mixedlm", "lme4"]}
IN_R = ("nlme", "lme4")
IMPORT = """
import time, statsmodels.base.model, statsmodels.iolib.summary
start = time.perf_counter()
import growthmodels
middle = time.perf_counter()
growthmodels.GrowthCurve
print(middle - start, time.perf_counter() - middle)
"""


def run(*command, **environment):
    """Give the numbers that a command prints, then its peak resident memory in MB."""
    process = subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | environment)
    with process.stdout as output:
        words = output.read().split()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return [*map(float, words), usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)]


def measure(*arguments, **environment):
    return run(sys.executable, HERE / "measures.py", *arguments, **environment)


def installed(peer):
    in_python = [sys.executable, "-c", f"import {peer.replace('-', '_')}"]
    command = ["Rscript", "-e", f"library({peer})"] if peer in IN_R else in_python
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


def beside_peers(names, csv):
    yield (
        "Workload",
        "Seconds",
        "Peer",
        "Its seconds",
        "Times faster",
        "Its memory / ours",
        "Our log-likelihood minus the peer's",
    )
    for name in names:
        measure("write", name, csv)
        seconds, llf, memory = measure("fit", "growthmodels", name, csv)
        for peer in PEERS[name]:
            if not installed(peer):
                yield name, f"{seconds:.3f}", peer, "not installed", "", "", ""
                continue
            arguments = peer, name, csv
            theirs = (
                run("Rscript", HERE / "peers.R", *arguments)
                if peer in IN_R
                else measure("fit", *arguments)
            )
            ratios = f"{theirs[0] / seconds:,.1f}", f"{theirs[2] / memory:.1f}"
            yield (
                name,
                f"{seconds:.3f}",
                peer,
                f"{theirs[0]:.3f}",
                *ratios,
                f"{llf - theirs[1]:+.4f}",
            )


def scaling():
    yield "Workload", "Ten times the", "Time grows", "Memory grows"
    for name, size in [*((name, "subjects") for name in PEERS), ("series", "occasions")]:
        yield name, size, *(f"{factor:.1f}" for factor in measure("tenfold", name, size)[:2])


def with_threads(count, csv):
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(count))
    return measure("fit", "growthmodels", "small", csv, **threads)[0]


def tasks(csv):
    yield "Task", "Cost"
    seconds, rows, memory = measure("million")
    yield (
        f"Fit `cohort` with a million subjects ({rows:,.0f} rows)",
        f"{seconds:.1f} s, {memory / 1e3:.1f} GB",
    )
    yield "Forecast 100,000 subjects of `serial`, with intervals", f"{measure('forecast')[0]:.1f} s"
    extra = measure("kenward_roger")[0]
    yield "Add Kenward-Roger, `anova()` and marginal means to `trial`", f"{extra:.1f} times the fit"
    seconds, effective, _ = measure("bayes")
    yield (
        "`fit_bayes()` with Toeplitz on the 11 girls",
        f"{seconds:.2f} s for {effective:,.0f} or more effective draws of each parameter",
    )
    rates = ", ".join(f"{rate:.0f}" for rate in measure("small_refits")[:-1])
    yield (
        "Bootstrap refits of the dental data: AR(1), unstructured, random lines",
        f"{rates} a second",
    )
    yield "Bootstrap `trial` on all cores", f"{measure('refits')[0]:.1f} times as fast as on one"
    measure("write", "small", csv)
    ratio = statistics.median(
        with_threads(os.cpu_count(), csv) / with_threads(1, csv) for _ in range(7)
    )
    yield (
        "Fit `small` with a BLAS thread on every core",
        f"{ratio:.1f} times the time with one",
    )
    repeats = [run(sys.executable, "-c", IMPORT) for _ in range(7)]
    bare, first, _ = map(statistics.median, zip(*repeats, strict=True))
    yield (
        "`import growthmodels` after statsmodels",
        f"{bare:.3f} s, and {first:.2f} s at the first use of `GrowthCurve`",
    )


def show(rows):
    for number, row in enumerate(rows):
        print("|", " | ".join(row), "|", flush=True)
        if number == 0:
            print("|---" * len(row) + "|")
    print()


def main(parts):
    known = [*PEERS, "scaling", "tasks"]
    if unknown := set(parts) - set(known):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(known)}.")
    parts = parts or known
    with tempfile.TemporaryDirectory() as folder:
        csv = Path(folder) / "study.csv"
        if names := [part for part in parts if part in PEERS]:
            show(beside_peers(names, csv))
        if "scaling" in parts:
            show(scaling())
        if "tasks" in parts:
            show(tasks(csv))


if __name__ == "__main__":
    main(sys.argv[1:])
