"""The nineteen tables of the R packages mlbench and kernlab, and the synthetic waves."""

from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split

from benchmarks.harness import Problem

LABELS = {
    **dict.fromkeys(["BreastCancer", "DNA", "HouseVotes84", "Ionosphere", "Shuttle", "Sonar"], "Class"),
    **dict.fromkeys(["Soybean", "Vehicle", "Vowel", "musk", "promotergene"], "Class"),
    "Glass": "Type",
    "LetterRecognition": "lettr",
    "PimaIndiansDiabetes": "diabetes",
    "Satellite": "classes",
    "Zoo": "type",
    "spam": "type",
    "ticdata": "CARAVAN",
    "income": "SEX",
}


def read_table(folder: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    """With categories one-hot and gaps filled with the median, but not scaled."""
    frame = pd.read_csv(Path(folder, f"{name}.csv.gz")).drop(columns="Id", errors="ignore")
    labels = pd.factorize(frame.pop(LABELS[name]), sort=True)[0]
    features = pd.get_dummies(frame).astype(float)
    return np.ascontiguousarray(features.fillna(features.median())), labels


def speed_problem(folder: str, name: str, two_classes: bool = False) -> Problem:
    """Three quarters of a table, standardised to a total variance of 1.

    As two classes, the first half of them stands against the second. "Letter A–M" is LetterRecognition so.
    """
    if name == "Letter A–M":
        return speed_problem(folder, "LetterRecognition", two_classes=True)
    X, y = read_table(folder, name)
    X, X_test, y, y_test = train_test_split(X, y, test_size=0.25, random_state=0, stratify=y)
    if two_classes:
        y, y_test = (labels >= (y.max() + 1) // 2 for labels in (y, y_test))
    mean, deviation = X.mean(axis=0), X.std(axis=0)
    spread = np.where(deviation > 0, deviation, 1) * np.sqrt((deviation > 0).sum())
    return Problem((X - mean) / spread, y.astype(int), (X_test - mean) / spread, y_test.astype(int))


def waves(count: int) -> Problem:
    """Twenty normal features, labelled by the sign of a noisy sum of twelve waves."""
    rng = np.random.default_rng(7)
    W, heights, phases = 1.5 * rng.normal(size=(20, 12)) / 20**0.5, rng.normal(size=12), rng.uniform(0, 6, 12)

    def draw(seed: int, size: int) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(size, 20))
        return X / 20**0.5, (np.cos(X @ W + phases) @ heights + 0.1 * rng.normal(size=size) > 0).astype(int)

    return Problem(*draw(0, count), *draw(1, 2000))
