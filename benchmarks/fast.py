"""fbf-fast against SVC, scikit-learn-intelex and HiGHS, on the problems that have targets."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from sklearn.datasets import make_moons
from sklearn.metrics.pairwise import rbf_kernel

from benchmarks.harness import Bench, Problem, median_seconds, peers, ratio, row, table
from kernelsvm import KernelSVC

# Data, classes, samples a class, C, sigma, and for each penalty the most time as a share of SVC's.
CASES = [
    ("MNIST", (4, 5), 2000, 1, 1, {"l1": 0.33, "l2": 0.33}),
    ("MNIST", (3, 8), None, 1, 1, {"l1": 0.25, "l2": 0.25}),
    ("Fashion", (0, 6), None, 1, 1, {"l1": 0.25, "l2": 0.25}),
    ("MNIST", (4, 5), 2000, 10, 1, {"l1": 1.9}),
    ("MNIST", (4, 5), 2000, 1, 0.5, {"l1": 0.38}),
    ("MNIST", (4, 5), None, 1, 1, {"l1": 0.24}),
    ("Fashion", (0, 6), 2000, 10, 0.5, {"l1": 4.4}),
    ("MNIST", (3, 8), None, 3, 0.6, {"l2": 0.37}),
]
HEADER = (
    "problem",
    "penalty",
    "fit, s",
    "SVC, s",
    "intelex, s",
    "÷ SVC",
    "÷ intelex",
    "predict ÷ SVC",
    "centres (SVC's)",
    "test errors (SVC's)",
)


def compare(
    bench: Bench,
    name: str,
    problem: Problem,
    C: float,
    sigma: float,
    targets: dict[str, float | None],
    predict_target: bool = False,
) -> None:
    ours = {penalty: KernelSVC(C, sigma, penalty, "none") for penalty in targets}
    models = ours | peers(C, sigma)
    repeats = bench.repeats * (3 if len(problem.y) <= 4000 else 1)
    fits = bench.race({key: lambda m=m: m.fit(problem.X, problem.y) for key, m in models.items()}, repeats)
    predictions = bench.race({key: lambda m=m: m.predict(problem.X_test) for key, m in models.items()})
    errors = {key: (model.predict(problem.X_test) != problem.y_test).sum() for key, model in models.items()}
    for penalty, most in targets.items():
        assert ours[penalty].converged_, f"{name} was not certified"
        share, predict = ratio(fits, penalty, "SVC"), ratio(predictions, penalty, "SVC")
        row(
            f"{name}, C {C:g}, σ {sigma:g}",
            penalty,
            *(median_seconds(fits, key) for key in (penalty, "SVC", "intelex")),
            bench.judge(share, most) if most else f"{share:.2g}",
            f"{ratio(fits, penalty, 'intelex'):.2g}" if "intelex" in fits else "-",
            bench.judge(predict, 0.05) if predict_target and penalty == "l1" else f"{predict:.2g}",
            f"{len(ours[penalty].centres_)} ({len(models['SVC'].support_)})",
            f"{errors[penalty]} ({errors['SVC']})",
        )


def compare_images(bench: Bench, cases: list[tuple]) -> None:
    for data, classes, per_class, C, sigma, targets in cases:
        name = f"{data} {classes[0]} v {classes[1]}, {per_class or 'all'}"
        if (problem := bench.images(data, classes, per_class)) is None:
            row(name, "skipped: no data")
        else:
            compare(bench, name, problem, C, sigma, targets, predict_target=targets.get("l1") == 0.25)


def whole_programme(problem: Problem) -> float:
    y = np.where(problem.y == 5, 1.0, -1.0)
    L = sparse.csc_array(y[:, None] * rbf_kernel(problem.X, gamma=0.5))
    constraints = sparse.hstack([-L, L, -sparse.eye_array(len(y))])
    return linprog(
        np.ones(3 * len(y)), constraints, -np.ones(len(y)), method="highs-ds", options={"presolve": False}
    ).fun


def run(bench: Bench) -> None:
    table("fbf-fast", *HEADER)
    compare_images(bench, CASES)
    moons = Problem(
        *make_moons(4000, noise=0.3, random_state=0), *make_moons(4000, noise=0.3, random_state=1)
    )
    compare(bench, "moons, 4000", moons, 100, 0.3, {"l1": None, "l2": None})

    table("Against HiGHS's dual simplex on the whole thesis problem", "HiGHS, s", "fit, s", "speed-up")
    problem, model, optima = bench.images("thesis", (4, 5)), KernelSVC(scale="none"), []
    times = bench.race({"HiGHS": lambda: optima.append(whole_programme(problem))}, repeats=1)
    times |= bench.race({"ours": lambda: model.fit(problem.X, problem.y)})
    assert model.lower_bound_ <= optima[0] <= model.objective_
    row(
        median_seconds(times, "HiGHS"),
        median_seconds(times, "ours"),
        bench.judge(ratio(times, "HiGHS", "ours"), least=100),
    )
