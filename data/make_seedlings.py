"""Write the invented table of planted trees: python data/make_seedlings.py"""

import csv
import datetime
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
KNOWN, NEW = 800, 6
BEST_PH = {"alder": 6.0, "beech": 7.2, "oak": 6.4, "pine": 5.0}
WATER_KEPT = {"clay": 1.25, "loam": 1.0, "sand": 0.7}
GAPS = {"soil": 0.03, "soil_ph": 0.06, "height_cm": 0.02}


def seedling(number: int, rng: np.random.Generator) -> dict[str, str]:
    """It does best at its own kind's pH, neither dry nor drowned, and either fenced or too tall for deer."""
    tree, soil = rng.choice(list(BEST_PH)), rng.choice(list(WATER_KEPT))
    ph, rain, height = rng.uniform(4.4, 7.8), rng.uniform(450, 1150), rng.lognormal(3.9, 0.35)
    is_fenced = rng.random() < 0.5
    stress = ((ph - BEST_PH[tree]) / 1.1) ** 2 + ((rain * WATER_KEPT[soil] - 780) / 280) ** 2
    stress += 1.2 * (not is_fenced and height < 50) + rng.normal(0, 0.15)
    cells = {
        "tag": f"S-{number:04}",
        "planted": str(datetime.date(2023, 10, 2) + datetime.timedelta(int(rng.integers(180)))),
        "tree": tree,
        "height_cm": f"{height:.0f}",
        "soil": soil,
        "soil_ph": f"{ph:.1f}",
        "rain_mm": f"{rain:.0f}",
        "fenced": str(is_fenced).lower(),
        "outcome": "survived" if stress < 2 else "died",
    }
    return {name: "" if rng.random() < GAPS.get(name, 0) else cell for name, cell in cells.items()}


def main() -> None:
    rng = np.random.default_rng(0)
    rows = [seedling(number, rng) for number in range(1, KNOWN + NEW + 1)]
    rows[-1]["soil_ph"] = ""  # so that the new rows show a gap too
    names = list(rows[0])
    for file_name, columns, some in (
        ("seedlings.csv", names, rows[:KNOWN]),
        ("seedlings-new.csv", names[:-1], rows[KNOWN:]),
    ):
        with (HERE / file_name).open("w", newline="") as file:
            writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
            writer.writeheader()
            writer.writerows(some)


if __name__ == "__main__":
    main()
