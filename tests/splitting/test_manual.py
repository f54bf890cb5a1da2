import doctest
import re
from pathlib import Path

import pytest

from kernelsvm.splitting import blockwise


@pytest.mark.filterwarnings("error")
def test_every_example_of_the_manual_runs_without_a_warning():
    text = (Path(__file__).parents[2] / "docs/splitting.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names := {})
    assert names["lasso"].converged and names["again"].converged
    assert doctest.testmod(blockwise) == (0, 2)
