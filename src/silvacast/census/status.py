"""Which trees are alive, however the file says so."""

from __future__ import annotations

import re

import polars as pl

from silvacast.core.errors import listing
from silvacast.tables.reading import headers
from silvacast.tables.reading.sheet import Sheet

ALIVE = pl.col("life").fill_null("live") == "live"  # a tree is, unless its status says otherwise
CODES = {
    "live": r"(a|l|li|al|healthy|ok|stressed|declining|resprout|1|true|t|yes|y)$",
    "dead": r"(d|d[a-z]|mort.*|fallen|down|downed|uprooted|wind ?throw.*|blow.*|2|false|f|no|n)$",
    "absent": r"(g|gone|cut|stump|c|harvest|harvested|logged|thinned|removed|felled|stolen|taken"
    r"|x|p|prior|stem gone|0|3|lost.*|no longer.*)$",
}
DEAD_WORDS = "dead|snag|died|killed|muert[oa]|mort[oae]?|tot|abgestorben|dood|d[øö]d|kuollut"
LIVE_WORDS = "live|alive|living|viv[oa]|vivante?|lebend|levend|levande|elävä"
DEAD_PART = r"dead[ -](top|branch|limb|leader|fork)\w*"  # of a tree that lives
# A phrase goes by its first such word, so 'live, near dead' is alive.
LIFE_WORD = re.compile(rf"\b(?:{DEAD_PART}|(?P<dead>{DEAD_WORDS}|not alive)|{LIVE_WORDS})\b")
YES = r"(1|true|t|yes|y|x|ja|j|s[ií]|sim|oui)$"
NO = r"(0|false|f|no|n|nein|nee|nej|non|n[aã]o)$"
NOT_VISITED = r"\b(not (sampled|measured|visited|located)|nonsampled|inaccessible|denied|hazard)"
CUT = r"^(c|3)$|\b(cut|stump|harvest|removed|felled|logged|thinned|stolen|taken)"
LOST = rf"^(m|nf|0)$|\b(lost|miss(ed|ing)|no longer|not found|dropped|skipped)|{NOT_VISITED}"
NOT_YET = r"^(p|prior)$"
FIAS_CODES = {"0", "1", "2", "3"}
FATES = pl.Enum(["live", "dead", "cut", "lost"])
HEADERS_THAT_SAY = {  # what 'yes' means under a header with one of these words
    "dead": "dead died death snag mort mortality killed down fallen uprooted blown windthrow "
    "windthrown",
    "absent": "cut harvested removed felled missing gone",
}


def status_header(sheet: Sheet) -> str | None:
    """The status column: by its name, or the one that holds little but words for alive and dead."""
    if (header := sheet.find("status", ranked=True)) or "status" in sheet.chosen:
        return header
    worded = [header for header in sheet.unread() if _spells_out_life(sheet.cells[header])]
    return worded[0] if len(worded) == 1 else None


def _spells_out_life(cells: pl.Series) -> bool:
    states = cells.str.to_lowercase().str.extract(rf"^(?:standing )?({DEAD_WORDS}|{LIVE_WORDS})\b")
    return states.count() >= 0.9 * len(cells) and states.drop_nulls().n_unique() > 1


def life(sheet: Sheet, header: str, cells: pl.Series, also_live: str | None = None) -> pl.Series:
    """Each row's 'live', 'dead' or 'absent' (cut, or not yet there); null for an unknown code.

    `also_live` is a pattern for codes that the caller knows.
    """
    codes = (
        cells.str.normalize("NFKC")
        .str.to_lowercase()
        .str.replace_all("_", " ")
        .str.strip_chars(". ")
    )
    distinct = codes.drop_nulls().unique().sort().to_list()
    rules = _rules(header, distinct) or _by_rarity(sheet, header, codes)
    known = {code: "live" for code in distinct if also_live and re.search(also_live, code)}
    meaning = {code: _meaning(code, rules) or known.get(code) for code in distinct}
    if gone := [f"'{code}'" for code, state in meaning.items() if state in ("dead", "absent")]:
        sheet.log.note(
            f"{sheet.name}: status {listing(gone)} means dead or gone (`column status=` ignores "
            "the column)."
        )
    if unknown := [f"'{code}'" for code, state in meaning.items() if state is None]:
        sheet.log.warn(
            f"{sheet.name}: status {listing(unknown)} is unknown, and taken as alive. Write 'dead' "
            "only for a tree that was already dead at the date that you ask about."
        )
    return codes.replace_strict(meaning, default=None, return_dtype=pl.String)


def fates(rows: pl.DataFrame, header: str) -> pl.Series:
    """The fate of each of a census' rows: live, dead, cut or lost; null where it says nothing."""
    codes = set(rows["status"].drop_nulls().unique())
    marks_cuts = re.search(CUT, " ".join(headers.parts(header)))
    code = pl.coalesce("status", "text").str.to_lowercase().str.replace_all("_", " ")
    life, said_cut = pl.col("life"), pl.col("text").str.contains(f"(?i){CUT}")
    is_gone = (life.is_in(["dead", "absent"]) | said_cut).fill_null(False)
    # Among 0 and 1 alone, 0 is dead. Among FIA's codes it is a tree that left the sample.
    is_lost = code.str.contains(LOST) & ((code != "0") | (codes <= FIAS_CODES and "2" in codes))
    is_lost &= life.ne_missing("dead") & (is_gone | pl.col("dbh").is_null())
    state = (
        pl.when(code.str.contains(NOT_YET)).then(None)
        .when(is_lost).then(pl.lit("lost"))
        .when(is_gone & (code.str.contains(CUT) | bool(marks_cuts))).then(pl.lit("cut"))
        .when(is_gone).then(pl.lit("dead"))
        .when(pl.col("dbh").is_not_null() | life.is_not_null()).then(pl.lit("live"))
    )  # fmt: skip
    kinds = rows.select("status", "text", "life", dbh=pl.col("dbh") * 0)  # which are few
    states = kinds.unique().with_columns(state=state.cast(FATES))
    joined = kinds.join(states, kinds.columns, "left", nulls_equal=True, maintain_order="left")
    return joined["state"]


def is_yes_or_no(cells: pl.Series) -> bool:
    return bool(cells.drop_nulls().str.contains(f"(?i)^({YES}|{NO})").all())


def is_gone(code: str) -> bool:
    return _meaning(code, CODES) in ("dead", "absent")


def _by_rarity(sheet: Sheet, header: str, codes: pl.Series) -> dict[str, str]:
    """The rules for a header that does not say whether 'yes' is alive: most trees are alive."""
    yes = codes.str.contains(f"^{YES}").fill_null(False)
    is_dead = 2 * yes.sum() < len(yes)
    sheet.log.warn(
        f"{sheet.name}: '{header}' does not say whether yes means alive. As "
        f"{'few' if is_dead else 'most'} trees have it, it is taken to mean "
        f"{'dead' if is_dead else 'alive'}. To be sure, name the column 'dead' or 'alive'."
    )
    return {"dead": YES, "live": NO} if is_dead else {"live": YES, "dead": NO}


def _rules(header: str, codes: list[str]) -> dict[str, str] | None:
    """A pattern for each state, of which the first that fits counts.

    None if the codes are yes and no, and the header does not tell which is alive.
    """
    key, words = headers.key(header), set(headers.parts(header))
    says_alive = bool(re.search("live|living|surviv", key))
    if key == "history":  # the Forest Vegetation Simulator's
        return {"live": "[0-5]$", "dead": "[6-9]$"}
    if key in ("f1", "flag1"):  # ForestPlots.net's, whose letters describe live trees
        return {"dead": "0$", "live": "[a-z]+$"}
    for state, telling_words in HEADERS_THAT_SAY.items():
        yes_or_no = any(re.match(YES, code) or re.match(NO, code) for code in codes)
        if words & set(telling_words.split()) and yes_or_no and not says_alive and "2" not in codes:
            return {state: f"{YES}|d$", "live": f"{NO}|[al]$"}
    if codes and is_yes_or_no(pl.Series(codes)) and not (says_alive or "stat" in key):
        return None
    if says_alive or (is_yes_or_no(pl.Series(codes, dtype=pl.String)) and "x" not in codes):
        return CODES | {
            "live": f"{CODES['live']}|(ja|j|s[ií]|sim|oui)$",
            "dead": f"{CODES['dead']}|{NO}",
        }
    return CODES


def _meaning(code: str, rules: dict[str, str]) -> str | None:
    if not code.startswith("lost") and (word := LIFE_WORD.search(code)):
        return "dead" if word["dead"] else "live"
    state = next((state for state, pattern in rules.items() if re.match(pattern, code)), None)
    return state or ("dead" if code.startswith("dead") else None)
