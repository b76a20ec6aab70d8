"""Codes are those of the FIADB user guide's list of species."""

import pytest

from silvacast.trees.species import fia_species, species_named


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("white pine", {114, 119, 129}),
        ("Red Oaks", {812, 833}),
        ("white oak", {802}),
        ("Quercus rubra", {833}),
        ("douglas fir", {202}),
        ("lodgepole", {108}),
        ("ed oak", set()),
        ("", set()),
    ],
)
def test_names(name, codes):
    assert {each.code for each in species_named(name, fia_species())} == codes


def test_a_genus_holds_no_tree_that_only_borrows_its_name():
    firs = {each.code for each in species_named("firs", fia_species())}
    assert {12, 19} < firs
    assert 202 not in firs
