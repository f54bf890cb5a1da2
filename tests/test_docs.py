"""The docs' examples, run as they stand."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import PROJECT


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (PROJECT / "docs" / page).read_text(), re.DOTALL)
    assert found
    return found


def run_commands(page):
    shutil.copytree(PROJECT / "data", "data")
    script = f'kernelsvm() {{ {shlex.quote(sys.executable)} -m kernelsvm "$@"; }}\n' + "".join(
        blocks(page, "sh")
    )
    done = subprocess.run(["bash", "-euo", "pipefail", "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_tutorial():
    assert blocks("tutorial.md", "text")[0] in run_commands("tutorial.md")
    assert len(Path("runs/predictions.csv").read_text().splitlines()) == 6
    exec(blocks("tutorial.md", "python")[0], {})


def test_the_worked_example_of_the_splitting_library():
    exec(blocks("splitting.md", "python")[0], names := {})
    assert names["result"].converged


def test_the_example_batch_file(cli):
    Path("b.toml").write_text(blocks("batch.md", "toml")[0])
    names = [run["name"] for run in cli("batch", "b.toml", "--json", "--no-report").json["runs"]]
    assert len(names) == 6 and {"three-eight,penalty=l1", "all,penalty=l2,C=10"} <= set(names)


@pytest.mark.parametrize(
    "page", [PROJECT / "README.md", *sorted(PROJECT.glob("d*/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


@pytest.mark.parametrize("page", ["auto.md", "batch.md", "files.md"])
def test_the_commands_of_a_page_run(cli, page):
    for folder in ("data", "configs"):
        shutil.copytree(PROJECT / folder, folder)
    for line in "".join(blocks(page, "sh")).splitlines():
        cli(*shlex.split(line)[1:], *["--no-report"] * ("cache" not in line))
