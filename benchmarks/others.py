"""Problems with no target, on which no constant was tuned."""

from sklearn.datasets import make_classification

from benchmarks.fast import HEADER, compare, compare_images
from benchmarks.harness import Bench, Problem, table

BOTH = {"l1": None, "l2": None}
CASES = [
    ("MNIST", (7, 9), None, 3, 0.6, BOTH),
    ("Fashion", (5, 7), None, 1, 1, BOTH),
    ("Fashion", (3, 4), 3000, 30, 0.5, BOTH),
]


def run(bench: Bench) -> None:
    table("Other problems", *HEADER)
    compare_images(bench, CASES)
    X, y = make_classification(12_000, 30, n_informative=12, flip_y=0.05, random_state=7)
    X = X / X.std(axis=0) / 30**0.5
    for C in (1, 30):
        compare(
            bench,
            "noisy table, 10,000 × 30",
            Problem(X[:10_000], y[:10_000], X[10_000:], y[10_000:]),
            C,
            1,
            BOTH,
        )
