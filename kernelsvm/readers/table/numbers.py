"""Numbers as tables spell them: with a decimal point or comma, and perhaps thousands separators."""

import re
from collections.abc import Iterable

_MISSING = {"", "?", "-", ".", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "infinity"}


def _pattern(mark: str, separators: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{separators}][0-9]{{3}})+)"
    return re.compile(rf"[+\-−]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+\-−]?[0-9]+)?")


_SPACES = " \u00a0\u202f'’"
_SPELLING = {"point": _pattern(".", "," + _SPACES), "comma": _pattern(",", "." + _SPACES)}
_TO_PYTHON = {
    "point": str.maketrans("−", "-", "," + _SPACES),
    "comma": str.maketrans("−,", "-.", "." + _SPACES),
}


def to_number(cell: str, decimal: str) -> float | None:
    return float(cell.translate(_TO_PYTHON[decimal])) if _SPELLING[decimal].fullmatch(cell) else None


def is_numeric(cell: str) -> bool:
    return any(spelling.fullmatch(cell) for spelling in _SPELLING.values())


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or cell.lower() in ("-inf", "+inf", "-infinity", "-nan")


def is_text(cell: str) -> bool:
    return not is_numeric(cell) and not is_missing(cell)


def decimal_evidence(cells: Iterable[str]) -> tuple[str | None, list[str]]:
    """The mark that most telling cells use, and the cells, such as 1,234, that read both ways."""
    votes, either = dict.fromkeys(_SPELLING, 0), []
    for cell in cells:
        if "," in cell or "." in cell:
            marks = [mark for mark, spelling in _SPELLING.items() if spelling.fullmatch(cell)]
            if len(marks) == 2:
                either.append(cell)
            elif marks:
                votes[marks[0]] += 1
    return (max(votes, key=votes.__getitem__) if any(votes.values()) else None), either
