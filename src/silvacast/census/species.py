"""Which species a tree list's labels mean.

The user's word beats a name in the file, which beats a code. Where a name or a code could mean
several trees, the region and the other species settle it.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from silvacast.census.columns import NAMES
from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log
from silvacast.tables.reading.sheet import Sheet
from silvacast.trees.species import Species, fia_species
from silvacast.trees.species_codes import OTHER_MEANINGS, by_name, identify, side_of, timber_rival


@dataclass(frozen=True)
class Region:
    """Where a forest is, and so which trees its `labels` mean. `given` are stated meanings."""

    labels: tuple[str, ...]
    given: Mapping[str, Species] = field(default_factory=dict)
    ecodivision: str | None = None
    side: str | None = None  # a key of FVS_CODES

    @cached_property
    def species(self) -> dict[str, Species]:
        """The species of each label that can be identified."""
        return identify(self.labels, self.side) | dict(self.given)

    @property
    def names_of_codes(self) -> dict[str, str]:
        """The species' names, for the labels that are FIA's numbers."""
        return {code: each.printed for code, each in self.species.items() if code.isdecimal()}


def species_labels(sheet: Sheet) -> pl.Series:
    """Each row's species label: with the genus, if an epithet alone would join two species."""
    labels, header = sheet.role_texts("species"), _genus_header(sheet)
    if header is None:
        return labels
    both = pl.DataFrame({"genus": sheet.texts(header), "epithet": labels})
    is_joined = (pl.col("genus").drop_nulls().n_unique() > 1).over("epithet") & labels.is_not_null()
    if labels.count() and not both.select(is_joined.any()).item():
        return labels
    sheet.read_as(header, "genus")
    whole = pl.concat_str("genus", "epithet", separator=" ", ignore_nulls=True)
    return both.select(whole.replace("", None)).to_series()


def _genus_header(sheet: Sheet) -> str | None:
    """The header of the genus: by its name, or else the column that holds names of genera."""
    if "genus" in sheet.chosen or not sheet.has("species") or sheet.has("genus"):
        return next(iter(sheet.candidates("genus")), None)
    genera = [each.genus for each in fia_species()]
    matches = {h: sheet.cells[h].str.to_lowercase().is_in(genera).sum() for h in sheet.unread()}
    return next((h for h, rows in matches.items() if 2 * rows > sheet.cells.height), None)


def region_of(
    sheet: Sheet,
    labels: pl.Series,
    meanings: Sequence[str] = (),
    ecodivision: str | None = None,
    side: str | None = None,
) -> Region:
    """The region, with the species of each label, which is also recorded in the log.

    `meanings` are the user's, as LABEL=SPECIES.
    """
    distinct = tuple(labels.drop_nulls().unique().sort())
    names = _stated_names(sheet, labels)
    side = side or side_of([names.get(label, label) for label in distinct])
    given = {label: each for label, name in names.items() if (each := by_name(name, side))}
    coded = identify(distinct, side)
    for label, each in coded.items():  # a code may narrow a name such as 'oak'
        if label in given and given[label].latin == f"{each.genus} spp":
            del given[label]
    for text in meanings:
        label, _, meaning = (part.strip() for part in text.partition("="))
        species = identify([meaning], side).get(meaning)
        meant = [each for each in distinct if each.lower() == label.lower()]
        if not (species and meant):
            cause = (
                f"{sheet.name} has no species '{label}'" if species else "FIA lists no such species"
            )
            raise InputError(
                f"`species_code` '{text}': {cause}. Give the file's code, and FIA's code or name, "
                "as in RM=316 or 'RM=red maple'.",
                "species_code",
            )
        given |= dict.fromkeys(meant, species)
    region = Region(distinct, given, ecodivision, side)
    for label in distinct:
        taken = region.species.get(label)
        words = f"{taken.printed} (FIA {taken.code})" if taken else "none that FIA lists"
        sheet.log.read(sheet.name, "species", label, words)
        if taken and label not in given and (rival := timber_rival(label, taken, side)):
            say = sheet.log.warn if (labels == label).sum() > 0.05 * len(labels) else sheet.log.note
            say(
                f"{sheet.name}: {label} is read as {taken.printed}, but may be {rival.printed}. "
                "To settle it, add a column with the species' names."
            )
    return region


def species_taken(labels: Sequence[str], log: Log) -> dict[str, Species]:
    """The labels' species, as the log recorded them. A saved fit may have no such record."""
    codes = {
        name: match[1]
        for (_, kind, name), text in log.reading.items()
        if kind == "species" and (match := re.search(r"\(FIA (\d+)\)$", text))
    }
    known = identify([codes.get(label, label) for label in labels])
    return {label: known[key] for label in labels if (key := codes.get(label, label)) in known}


def _stated_names(sheet: Sheet, labels: pl.Series) -> dict[str, str]:
    """Each label's name, from a column that spells out the species, whatever its header."""
    used, genus = sheet.find("species", ranked=True), _genus_header(sheet)
    spare = [
        h for h in sheet.headers if h in sheet.unread() or sheet.goes_by(h, NAMES) or h == genus
    ]
    best_header, best_names = "", dict[str, str]()
    for header in spare:
        has_words = sheet.cells[header].str.contains(r"[^\W\d]{3}").any()
        if header == used or not labels.count() or not has_words:
            continue
        names = sheet.texts(header) + " " + labels if header == genus else sheet.texts(header)
        pairs = pl.DataFrame({"label": labels, "name": names}).drop_nulls().unique()
        sure = pairs.filter(pl.col("label").is_unique())
        if 2 * sure.height < pairs.height or (
            header != genus and pairs["name"].n_unique() * 2 <= pairs.height
        ):
            continue
        known = {label: name for label, name in sure.rows() if by_name(name)}
        if len(known) > len(best_names) and (2 * len(known) >= sure.height):
            best_header, best_names = header, known
    if best_header:
        sheet.read_as(best_header, "genus" if best_header == genus else "species' names")
    return best_names


def warn_of_doubtful_codes(sheet: Sheet, region: Region, shares: Mapping[str, float]) -> None:
    """Warns of codes that FVS and cruisers use for different trees. `shares` are of basal area."""
    doubtful = [
        (label, tree, other)
        for label, tree in region.species.items()
        if label not in region.given and shares.get(label, 0) > 0.05
        if (other := OTHER_MEANINGS.get((label.upper(), tree.code)))
    ]
    if doubtful:
        taken = listing(
            f"{label} as {tree.printed} and not {other}" for label, tree, other in doubtful
        )
        label, tree, other = doubtful[0]
        sheet.log.warn(
            f"{sheet.name}: by FVS's codes, species are read {taken}. Give "
            f"`species_code {label}={other}` if that is meant, or "
            f"`species_code {label}={tree.code}` if the reading is right."
        )
