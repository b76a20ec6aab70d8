"""Numbers and names as people type them."""

import pytest
from pytest import approx

from silvacast import InputError
from silvacast.annual.options import EstimateOptions
from silvacast.core.typed_text import typed_number
from silvacast.growth.options import ProjectOptions
from silvacast.stand.options import ProjectionOptions


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1,200", 1200),
        ("$200,000", 200_000),
        ("1,234,567.5", 1_234_567.5),
        ("1.234,5 €", 1234.5),
        ("12 500", 12_500),
        ("1/10", 0.1),
        ("0,125", 0.125),
        ("2,5", 2.5),
        ("1.200", 1.2),
        ("−0.25", -0.25),
    ],
)
def test_a_number(text, number):
    assert typed_number(text) == number


@pytest.mark.parametrize("text", ["", "$", "1/0", "nan", "inf", "1,2,3", "40 acres", "1 1/2"])
def test_what_is_no_number(text):
    assert typed_number(text) is None


def test_a_percentage_is_read_on_the_option_s_own_scale():
    options = ProjectionOptions(mortality="1.5%", level="90 %", form_class="80%")
    assert [options.mortality, options.level, options.form_class] == approx([0.015, 0.9, 80])
    assert ProjectOptions(mortality="2%").mortality == approx(0.02)


def test_a_percentage_of_nothing_is_refused():
    with pytest.raises(InputError, match="`area` '5%' is no number"):
        ProjectionOptions(area="5%")


def test_a_name_may_differ_in_case_spaces_and_hyphens():
    assert EstimateOptions(measure="Basal Area").measure == "basal-area"
    options = ProjectionOptions(rule="Doyle", growth_kind="Under bark")
    assert (options.rule, options.growth_kind) == ("doyle", "under-bark")
    with pytest.raises(InputError, match="Did you mean 'doyle'"):
        ProjectionOptions(rule="doyl")
