"""An option is stated once, and Python, the command and the page all show that statement."""

import inspect

import pytest

from silvacast import InputError, stand
from silvacast.core.options import parameters
from silvacast.stand.options import TableOptions
from silvacast.web.forms import FORMS


def test_choices_reach_all_three_and_help_reaches_python_and_the_command(cli):
    (rule,) = (each for each in parameters(stand.table) if each.name == "rule")
    assert tuple(FORMS["stand"].fields["rule"].choices) == tuple(rule.option.choices)
    for text in (stand.table.__doc__, cli("stand", "table", "--help").out):
        assert rule.option.help in text
        assert all(choice in text for choice in ("doyle", "scribner", "international"))
    assert inspect.signature(stand.table).parameters["form_class"].default == 78


def test_options_are_checked_before_any_file_is_opened():
    assert TableOptions(prices="no such file.csv", plot_size="1/10").plot_size == 0.1
    with pytest.raises(InputError, match="`form_class` 7 is out of range"):
        stand.table("no such file.csv", form_class=7)
    with pytest.raises(InputError, match="Give a whole number"):
        TableOptions(plots="2.5")
    with pytest.raises(TypeError, match="colour"):
        stand.table("no such file.csv", colour="red")
