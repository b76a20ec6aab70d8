"""The page reads what is typed as the command does."""

from pathlib import Path

import pytest
from pytest import approx

from silvacast import InputError
from silvacast.web.forms import FORMS, arguments


def read(job, verb, name, text):
    return arguments(FORMS[job], verb, {"source": "upload", name: text}, Path)[name]


@pytest.mark.parametrize(
    ("job", "verb", "name", "text", "number"),
    [
        ("stand", "basis", "mortality", "1%", 0.01),
        ("stand", "basis", "area", "1,200", 1200),
        ("stand", "basis", "cost", "$200,000", 200_000),
        ("stand", "table", "plot_size", "1/10", 0.1),
        ("growth", "project", "mortality", "2,5 %", 0.025),
        ("annual", "estimate", "area", "3,000,000", 3_000_000),
    ],
)
def test_a_number_as_typed(job, verb, name, text, number):
    assert read(job, verb, name, text) == approx(number)


def test_a_measure_as_typed():
    assert read("annual", "estimate", "measure", "Basal Area") == "basal-area"


@pytest.mark.parametrize(("name", "text"), [("area", "80 acres"), ("bark_factor", "factors.csv")])
def test_other_text_is_refused_at_its_field_and_never_taken_for_a_path(name, text):
    with pytest.raises(InputError, match="without its unit") as caught:
        read("stand", "back", name, text)
    assert caught.value.option == name
