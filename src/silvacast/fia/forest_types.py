"""FIA's groups of forest types. A type is in the last group that starts at or below its code."""

from __future__ import annotations

import polars as pl

TYPE_GROUPS = {
    100: "white, red and jack pine",
    120: "spruce and fir",
    140: "longleaf and slash pine",
    150: "tropical softwoods",
    160: "loblolly and shortleaf pine",
    170: "other eastern softwoods",
    180: "pinyon and juniper",
    200: "Douglas-fir",
    220: "ponderosa pine",
    240: "western white pine",
    260: "fir, spruce and mountain hemlock",
    280: "lodgepole pine",
    300: "hemlock and Sitka spruce",
    320: "western larch",
    340: "redwood",
    360: "other western softwoods",
    370: "California mixed conifer",
    380: "exotic softwoods",
    390: "other softwoods",
    400: "oak and pine",
    500: "oak and hickory",
    600: "oak, gum and cypress",
    700: "elm, ash and cottonwood",
    800: "maple, beech and birch",
    900: "aspen and birch",
    910: "alder and maple",
    920: "western oak",
    940: "tanoak and laurel",
    950: "other western hardwoods",
    960: "other hardwoods",
    970: "woodland hardwoods",
    980: "tropical hardwoods",
    990: "exotic hardwoods",
    999: "nonstocked",
}


def type_groups(types: pl.Series) -> pl.Series:
    starts = pl.Series(list(TYPE_GROUPS), dtype=pl.Float64)
    groups = {code: starts.filter(starts <= code).max() for code in types.drop_nulls().unique()}
    return types.replace_strict(groups, default=None, return_dtype=pl.Float64)
