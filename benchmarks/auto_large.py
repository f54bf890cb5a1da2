"""KernelSVCCV on whole large data sets, against one SVC at a C and σ that are known to be good."""

from sklearn.model_selection import train_test_split
from sklearn.svm import SVC

from benchmarks.cut_off import seconds_within
from benchmarks.harness import Bench, Problem, row, seconds, table
from benchmarks.tables_data import read_table, speed_problem
from kernelsvm import KernelSVC, KernelSVCCV


def run(bench: Bench) -> None:
    header = "choice", "auto, s", "÷ one fit of its choice", "test errors", "SVC's", "time ÷ SVC's"
    table("auto on large data", "data", *header)
    for name, C in (("LetterRecognition", 10), ("Shuttle", 100)) if bench.tables else ():
        scaled, (X, y) = speed_problem(bench.tables, name), read_table(bench.tables, name)
        X, X_test, y, y_test = train_test_split(X, y, test_size=0.25, random_state=0, stratify=y)
        peer = SVC(C=C, gamma=0.5 / 0.5**2)
        theirs = seconds(lambda peer=peer, scaled=scaled: peer.fit(scaled.X, scaled.y))
        bound = int((peer.predict(scaled.X_test) != scaled.y_test).sum())
        cells, ours, errors = _auto(Problem(X, y, X_test, y_test))
        row(name, *cells, bench.judge(errors, most=bound), bound, f"{ours / theirs:.3g}")
    problem = bench.images("MNIST", tuple(range(10)))
    cells, ours, errors = _auto(problem)
    limit = 1.2 * ours
    theirs = min(limit, seconds_within(limit, SVC(C=3, gamma=0.5 / 0.6**2), problem.X, problem.y))
    row(
        "MNIST",
        *cells,
        bench.judge(errors, most=160),
        "",
        "under " * (theirs == limit) + bench.judge(ours / theirs, most=1),
    )


def _auto(problem: Problem) -> tuple[list[str], float, int]:
    model = KernelSVCCV()
    whole = seconds(lambda: model.fit(problem.X, problem.y))
    chosen = model.best_params_ | {"probability": False}
    one = seconds(lambda: KernelSVC(**chosen).fit(problem.X, problem.y))
    choice = "{kernel}, {scale}, {learn_weights} rounds of weights, C {C:g}, σ {sigma:g}".format(**chosen)
    errors = int((model.predict(problem.X_test) != problem.y_test).sum())
    return [choice, f"{whole:.3g}", f"{whole / one:.2g}"], whole, errors
