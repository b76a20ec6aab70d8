"""Runs every command and Python example in the README and the docs, in order, page by page."""

import re
import shlex
import socket
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import polars as pl
import pytest
from simulated_components import Pulse, component_tables
from simulated_inputs import forest, save
from simulated_state import State

from silvacast.annual.simulation.forest import write_fiadb
from silvacast.cli.help import EXAMPLES
from silvacast.core.limits import LIMITS

pytestmark = pytest.mark.usefixtures("short_chains", "few_draws")

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(sh|python|toml)\n(.*?)```", re.S)


def simulated_download(client, url, folder, log, with_accounts):
    """Stands in for the site, which tests/fia/test_datamart.py covers."""
    if folder.name == "CT":  # the state of the examples of components
        tables = component_tables(Pulse(plots=200), seed=0)
        for name in ("TREE", "TREE_GRM_MIDPT"):
            tables[name] = tables[name].with_columns(AGENTCD=10, CARBON_AG=250)
        save(tables, folder)
        return
    if folder.name == "VT":
        save(State(plots=300).with_land_change()[0], folder)
        return
    if folder.name == "RI" and with_accounts:
        save(State(plots=300).with_carbon(), folder)
        return
    folder.mkdir(parents=True)
    write_fiadb(forest(), len(list(folder.parent.iterdir())), folder)
    lines = (folder / "ZZ_PLOT.csv").read_text().splitlines()
    trees = pl.read_csv(folder / "ZZ_TREE.csv", infer_schema=False)
    trees.with_columns(VOLCFNET=12).write_csv(folder / "ZZ_TREE.csv")
    code = sum(map(ord, folder.name))
    (folder / "ZZ_PLOT.csv").write_text(
        "\n".join([f"{lines[0]},STATECD", *(f"{line},{code}" for line in lines[1:])])
    )
    for file in folder.iterdir():  # keys are unique among states
        file.write_text(re.sub(r"\b(20\d{8})\b", rf"{code}\1", file.read_text()))


def shell(line, cli, stack):
    program, *arguments = shlex.split(line, comments=True)
    if program == "silvacast":
        redirected = ">" in arguments
        done = cli(*(arguments[:-2] if redirected else arguments))
        assert (done.code, bool(done.out)) == (0, True), f"{line}\n{done.err}"
        if redirected:
            Path(arguments[-1]).write_text(done.out)
    elif program == "dask":
        process = stack.enter_context(
            subprocess.Popen([sys.executable, "-m", "dask", *arguments[:-1]])
        )
        stack.callback(process.terminate)
    else:  # these would install, or run these very tests, so they only say what they would do
        dry = {"make": ["make", "-n"], "pip": [sys.executable, "-m", "pip"]}[program]
        subprocess.run(
            [*dry, *arguments, *["--dry-run", "--no-deps"] * (program == "pip")],
            cwd=ROOT,
            check=True,
            capture_output=True,
        )


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stand_in = partial(
        simulated_download, with_accounts=page.stem in ("README", "annual", "overview")
    )
    monkeypatch.setattr("silvacast.fia.database.datamart._state", stand_in)
    with socket.create_server(("127.0.0.1", 0)) as free:
        text, names = page.read_text("utf-8").replace("8786", str(free.getsockname()[1])), {}
    with ExitStack() as stack:
        for block in BLOCK.finditer(text):
            if block[1] == "toml":
                Path(re.findall(r"Save this as `(.+?)`", text[: block.start()])[-1]).write_text(
                    block[2]
                )
            elif block[1] == "python":
                exec(block[2], names)
            else:
                for line in block[2].replace("\\\n", " ").splitlines():
                    shell(line, cli, stack)


def test_the_examples_in_the_help_run(cli, tmp_path, monkeypatch):
    """Those of growth run on a saved fit, as a new one takes a while."""
    monkeypatch.chdir(tmp_path)
    cli("examples", "--to", ".")
    for command, lines in EXAMPLES.items():
        for line in lines:
            assert f"silvacast {command} {line}\n" in cli(*command.split(), "--help").out
            if command != "growth turnover":  # which needs no fit
                fit = str(ROOT / "tests/fixtures/simulated-2.fit")
                line = line.replace("simulated_diameters.csv", fit)
            assert cli(*command.split(), *line.split()).code == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[#)]", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_listed_limits_are_the_real_ones():
    text = (ROOT / "docs/formats.md").read_text("utf-8")
    assert [what for what, most in LIMITS.items() if f"| {what} | {most:,} |" not in text] == []


def test_the_functions_that_the_methods_name_exist():
    text = (ROOT / "docs/methods.md").read_text("utf-8")
    links = re.findall(r"\[`(?:\w+\.)?(\w+)`\]\((.+?\.py)\)", text)
    assert len(links) > 5
    for name, file in links:
        assert re.search(rf"(def|class) {name}\b", (ROOT / "docs" / file).read_text("utf-8"))
