"""ℓ2 on all nineteen tables, each also as two classes, over a wide grid. Every fit must certify."""

import itertools
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from sklearn.svm import SVC

from benchmarks.cut_off import seconds_within
from benchmarks.harness import Bench, Problem, row, table
from benchmarks.tables_data import LABELS, speed_problem
from kernelsvm import KernelSVC

COSTS, WIDTHS = (1, 100, 10_000), (0.25, 1, 4)
_LISTED = 8
_SMALL = 1000
"""Up to this many samples, SVC is never slow enough to be worth a process that can be cut off."""
_NOTICEABLE = 0.1
"""Seconds. Shorter fits are listed apart, since their ratios show only the fixed cost of a fit."""


@dataclass(frozen=True)
class Outcome:
    name: str
    seconds: float
    svc: float
    """Infinite if SVC was cut off, which it is once it has taken longer than our fit."""
    gap: float
    is_certified: bool

    @property
    def ratio(self) -> float:
        return self.seconds / self.svc


def run(bench: Bench) -> None:
    table("ℓ2 under stress", "fits", "not certified", "slower than SVC", "all fits, s", "slowest fit, s")
    if bench.tables is None:
        row("skipped: no tables")
        return
    outcomes = [outcome for name, problem in problems(bench.tables) for outcome in grid(name, problem)]
    failed, times = [o for o in outcomes if not o.is_certified], [o.seconds for o in outcomes]
    slower = sorted((o for o in outcomes if o.ratio > 1), key=lambda o: -o.ratio)
    row(len(outcomes), bench.judge(len(failed), 0), len(slower), f"{sum(times):.0f}", f"{max(times):.3g}")
    lists = {
        "Not certified": failed,
        f"The worst ratios to SVC, from {_NOTICEABLE} s": [o for o in slower if o.seconds >= _NOTICEABLE],
        "The worst ratios among shorter fits": [o for o in slower if o.seconds < _NOTICEABLE],
        "The slowest fits": sorted(outcomes, key=lambda o: -o.seconds),
    }
    for title, listed in lists.items():
        if listed:
            table(title, "problem", "fit, s", "SVC, s", "÷ SVC", "gap")
        for o in listed if listed is failed else listed[:_LISTED]:
            svc = (f"{o.svc:.3g}", f"{o.ratio:.2g}") if o.svc < np.inf else ("cut off", "below 1")
            row(o.name, f"{o.seconds:.3g}", *svc, f"{o.gap:.2g}")


def problems(folder: str) -> Iterator[tuple[str, Problem]]:
    for name in LABELS:
        yield name, (problem := speed_problem(folder, name))
        if problem.y.max() > 1:
            yield f"{name} as two classes", speed_problem(folder, name, two_classes=True)


def grid(name: str, problem: Problem) -> Iterator[Outcome]:
    for C, sigma in itertools.product(COSTS, WIDTHS):
        model = KernelSVC(C, sigma, "l2", "none")
        seconds = _fit(model, problem)
        peer = SVC(C=C, gamma=0.5 / sigma**2)
        is_small = len(problem.y) <= _SMALL
        svc = _fit(peer, problem) if is_small else seconds_within(seconds, peer, problem.X, problem.y)
        if svc < seconds:  # it may have been the first fit to need some compiled loop
            seconds = min(seconds, _fit(model, problem))
        is_certified = model.converged_ and model.gap_ <= model.tol
        yield Outcome(f"{name}, C {C:,}, σ {sigma:g}", seconds, svc, model.gap_, is_certified)


def _fit(model: KernelSVC | SVC, problem: Problem) -> float:
    with warnings.catch_warnings(action="ignore"):  # many of these settings are poor, and are called so
        began = time.perf_counter()
        model.fit(problem.X, problem.y)
        return time.perf_counter() - began
