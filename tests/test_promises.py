"""What users' programs call, and what users have stored, keeps working."""

import importlib
import inspect
import json
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest
import typer
from simulated_inputs import forest

from silvacast import annual, growth, report
from silvacast.cli import create_app
from silvacast.web.app import routes
from silvacast.web.forms import FORMS

FIXTURES = Path(__file__).parent / "fixtures"
MODULES = ["", ".annual", ".stand", ".growth", ".fia", ".report", ".examples"]


def commands(command, path="silvacast"):
    yield path, command
    for name, each in getattr(command, "commands", {}).items():
        yield from commands(each, f"{path} {name}")


def interface():
    found = {
        "routes": " ".join(
            sorted(f"{method}:{route.path}" for route in routes.routes for method in route.methods)
        )
    }
    for module in (importlib.import_module(f"silvacast{name}") for name in MODULES):
        for name in module.__all__:
            each = getattr(module, name)
            members = (
                inspect.signature(each).parameters
                if inspect.isfunction(each)
                else [f.name for f in fields(each)]
                if is_dataclass(each)
                else []
            )
            found[f"{module.__name__}.{name}"] = " ".join(sorted(m for m in members if m[0] != "_"))
    for path, command in commands(typer.main.get_command(create_app())):
        found[path] = " ".join(
            sorted(option for parameter in command.params for option in parameter.opts)
        )
    return found


def test_the_api_flags_and_routes_are_as_pinned():
    assert interface() == json.loads((FIXTURES / "interface.json").read_text())


def test_an_option_has_one_name_in_python_on_the_command_line_and_on_the_page():
    found, names = interface(), {"estimate": "silvacast annual", "overview": "silvacast overview"}
    for job, form in FORMS.items():
        for verb in form.verbs:
            python = set(found[f"silvacast.{job}.{verb}"].split()) - {"progress"}
            command = (
                found[names.get(verb, f"silvacast {job} {verb}")]
                .replace("--", "")
                .replace("-", "_")
            )
            assert set(command.split()) - {"format", "table", "out"} == python
            on_page = {name for name, field in form.fields.items() if verb in field.verbs}
            assert on_page - {"price", "only"} <= python  # those two spare a file, and SQL


def test_a_format_1_model_file_opens():
    result = annual.estimate(forest().plot_table(1), model=FIXTURES / "model-1.toml")
    assert {"attacked", "killed"} <= set(result.flows["variable"])


def test_a_format_1_fit_opens_whole_and_its_run_json_keeps_its_keys(tmp_path):
    stored = json.loads((FIXTURES / "run-1.json").read_text())
    fit = growth.load(FIXTURES / "simulated-1.fit")
    assert fit.parameters["mean"][0] == pytest.approx(0.3940872)  # as when it was saved
    assert fit.run.to_dict()["warnings"] == stored["warnings"]
    assert growth.project(fit, mortality=0).projection.filter(variable="trees")["estimate"][-1] == 3
    report.write(fit, tmp_path)
    written = json.loads((tmp_path / "run.json").read_text())
    assert {key: type(written[key]) for key in stored} == {
        key: type(value) for key, value in stored.items()
    }
