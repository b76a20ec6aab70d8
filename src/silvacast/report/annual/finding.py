"""What opens a report of yearly estimates: a few sentences, and a short table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from silvacast.core.errors import listing
from silvacast.core.options import several, split_commas
from silvacast.report.annual import labels
from silvacast.report.annual.accounts import period_sentences, usual_deaths_before_a_turn
from silvacast.report.annual.carbon import sink_sentences
from silvacast.report.annual.places import SURE_FALL, SURE_RISE, Places, years_of
from silvacast.report.annual.view import MODELLED, RANKING, SeriesKey, View
from silvacast.report.page import Table, bare, chance, in_unit
from silvacast.tables.writing.display import amount
from silvacast.trees.species import fia_species

Row = Mapping[str, Any]
LANDS = {"timberland": "timberland", "remaining-forest": "land that was forest at both visits"}
LARGEST_PERCENT = 300  # a greater rise is from almost nothing, and is told by its two amounts
MOST_ROWS = 25


def finding(view: View) -> str:
    if view.places and not view.total:
        return " ".join([*_among_places(view, view.places), *limits(view)])
    groups = view.rows.n_unique(view.keys) if view.keys else 1
    if groups > 1 and not view.total:
        return " ".join([*among_groups(view), *limits(view)])
    whole = view.total or view
    best = whole.result.estimates.filter(pl.col("year") <= whole.end, estimator=whole.best)
    series = whole.series(best if best.height else whole.rows.filter(estimator=whole.best))
    key, rows = series[0]
    sentences = [*_level_and_change(whole, key, rows), *_turn(whole, key)]
    sentences += [*sink_sentences(view), *period_sentences(view), *_remeasured_plots(whole, key)]
    damaged = dict(series).get((*key[:-1], "damaged"))
    if damaged is not None and damaged.height > 1:
        peak = damaged.sort("estimate").row(-1, named=True)
        sentences.append(
            f"Damaged trees were most numerous in {peak['year']}, at {amount(peak['estimate'])}."
        )
    sentences += limits(view)
    if groups > 1:
        sentences.append(_how_groups_combine(view, key[-1], groups))
    if view.places and view.places.rows["change"].count():
        sentences += _among_places(view, view.places)
    return " ".join(sentences)


def _how_groups_combine(view: View, variable: str, groups: int) -> str:
    result = view.result
    if variable in result.labels and result.sink.is_empty():  # a ratio
        return f"This is over all {groups:,} groups."
    unit = result.units.get(variable, "")
    if result.run.options.get("per_acre") or unit.endswith((" an acre", " a hectare")):
        return f"This is the mean of {groups:,} groups."
    return f"This is the total of {groups:,} groups."


def among_groups(view: View) -> Iterator[str]:
    """Sentences on the first variable's range, where each group has plots of its own."""
    variable = view.rows["variable"][0]
    rows = view.rows.filter(pl.col("year") == view.end).filter(variable=variable)
    best = next(name for name in RANKING if name in rows["estimator"])
    rows = rows.filter(estimator=best).sort("estimate")
    unit = view.result.units.get(variable, "")
    low, high = (
        f"{bare(row['estimate'], unit)} in {', '.join(_group(key, row[key]) for key in view.keys)}"
        for row in (rows.row(0, named=True), rows.row(-1, named=True))
    )
    is_share = variable.endswith(" per total")
    if is_share:
        name = f"the {view.result.labels[variable]}"
    elif unit:
        name = f"{view.label(variable).lower()}, in {unit},"
    else:
        name = f"'{variable}'"
    yield f"Among {rows.height:,} groups, the latest figure for {name} runs from {low} to {high}."
    if (changes := view.result.changes).height:
        changes = changes.filter(variable=variable, estimator=best).unique(view.keys, keep="first")
        falls, rises = int((changes["upper"] < 0).sum()), int((changes["lower"] > 0).sum())
        if falls or rises:
            yield f"It surely fell in {falls or 'none'}, and surely rose in {rises or 'none'}."
        else:
            yield "None of them has clearly changed."
    if is_share:
        return
    if "source" in view.keys:
        yield "The groups are estimated apart; for the whole, add `pool`."
    else:
        yield "The groups are estimated apart; for the whole, leave out `by`."


def _group(key: str, label: str) -> str:
    return label if key in label else f"{key} {label}"


def _among_places(view: View, places: Places) -> Iterator[str]:
    """Sentences on the places where the first variable surely changed, or else was highest."""
    variable = places.rows["variable"][0]
    rows = places.rows.filter(variable=variable)
    title, kind = view.title_of(variable), "counties" if places.of_counties else "areas"
    title = title.lower() if view.result.units else f"'{variable}'"
    if not rows["change"].count():
        top = rows.sort("estimate").row(-1, named=True)
        yield (
            f"Of {rows.height:,} {kind}, {top['name']} had the most {title} in {top['year']}, at "
            f"{amount(top['estimate'])}."
        )
        return
    span = f"From {years_of(rows, 'from_year')} to {years_of(rows, 'to_year')}"
    size = "change" if view.of_components else "percent"
    falls, rises = rows.filter(verdict=SURE_FALL), rows.filter(verdict=SURE_RISE)
    fell, rose, all_places = falls.height, rises.height, f"{rows.height:,} {kind}"
    if fell and rose:
        yield f"{span}, {title} surely fell in {fell} and rose in {rose} of the {all_places}."
    elif fell:
        yield f"{span}, {title} surely fell in {fell} of the {all_places}."
    elif rose:
        yield f"{span}, {title} surely rose in {rose} of the {all_places}."
    else:
        yield f"{span}, none of the {all_places} had a clear change in {title}."
    for way, sure in (("fell", falls), ("rose", rises)):
        if sure.height:
            most = sure.sort(pl.col(size).abs(), descending=True, nulls_last=True).head(3)
            yield f"It {way} most in {listing(map(_with_change, most.rows(named=True)))}."


def _with_change(place: Row) -> str:
    percent = place["percent"]
    if percent is not None and abs(percent) < LARGEST_PERCENT:
        return f"{place['name']} ({_percent(percent)}%)"
    return f"{place['name']} ({amount(abs(place['change']))})"


def _level_and_change(view: View, key: SeriesKey, rows: pl.DataFrame) -> Iterator[str]:
    now = rows.row(-1, named=True)
    level = _level(view, key, now)
    if header := view.result.run.confounded:
        yield f"{level}. The years cannot be compared, as their plots differ in '{header}'."
        return
    changes = view.of_series(view.result.changes, key)
    if changes.height:
        changes = changes.filter(to_year=now["year"], estimator=view.best).sort("from_year")
    if changes.is_empty():
        yield f"{level}, by the {view.names[view.best].lower()} estimate."
        return
    change = changes.row(0, named=True)
    if change["lower"] <= 0 <= change["upper"]:
        yield f"{level}, with no clear change since {change['from_year']} ({_range(change)})."
        return
    falls = change["estimate"] < 0
    way, since = "down" if falls else "up", change["from_year"]
    before = rows.filter(year=since)["estimate"]
    if _has_percent(change):
        least, most = sorted(abs(change[f"percent_{end}"]) for end in ("lower", "upper"))
        size = _percent(change["percent"])
        yield f"{level}, {way} {size}% since {since} ({_percent(least)} to {_percent(most)}%)."
    else:
        yield f"{level}, {way} from {amount(before[0])} in {since}."
    if falls:
        yield f"The chance of a real decline is {chance(change['chance_of_decline'])}."
    else:
        yield f"The chance of a real rise is {chance(1 - change['chance_of_decline'])}."


def _level(view: View, key: SeriesKey, now: Row) -> str:
    """The finding's first words, as 'In 2018 there were 906 million cubic feet of volume'."""
    variable, year, value = key[-1], now["year"], amount(now["estimate"])
    place = "".join(f" in {name} {group}" for name, group in zip(view.keys, key, strict=False))
    unit = view.result.units.get(variable, "")
    interval = interval_of(view, now, unit)
    if not unit:
        return f"In {year} '{variable}'{place} was {value}{interval}"
    if variable in view.result.labels:
        subject = view.result.labels[variable]
        return f"In {year} {subject}{place} was {in_unit(now['estimate'], unit)}{interval}"
    return f"In {year} there were {value} {_unit_of_what(view, variable, unit)}{place}{interval}"


def _unit_of_what(view: View, variable: str, unit: str) -> str:
    """The unit with what it counts, as 'healthy trees' or 'acres of timberland'."""
    about = view.result.about
    if variable in about.model.classes:
        kind = view.label(variable).lower()
        return f"{unit} {kind}" if kind.startswith("dead ") else f"{kind} {unit}"
    if variable in ("basal-area", "volume", "biomass", "carbon", "down-wood"):
        return f"{unit} of {view.counted(variable)}"
    if variable == "area" and about.definition in ("forest land", "timberland"):
        return f"{unit} of {about.definition}"
    if variable == "board-feet" and view.result.run.options.get("status") in ("dead", "all"):
        return f"{unit} in {view.kind_of_trees} trees"
    return unit


def interval_of(view: View, row: Row, unit: str) -> str:
    """The words in brackets after an estimate, if it has an interval."""
    if row["upper"] is None:
        return ""
    return f" ({view.level} interval {bare(row['lower'], unit)} to {bare(row['upper'], unit)})"


def _has_percent(change: Row) -> bool:
    """Whether a percentage would make sense of this change."""
    lower, percent, upper = change["percent_lower"], change["percent"], change["percent_upper"]
    if None in (lower, percent, upper) or (lower > 0) != (change["lower"] > 0):
        return False
    return bool(percent < LARGEST_PERCENT and upper < 3 * LARGEST_PERCENT)


def _range(change: Row) -> str:
    """The interval of a change that may be a fall or a rise, in words."""
    if _has_percent(change):
        fall, rise = (f"{_percent(change[f'percent_{end}'])}%" for end in ("lower", "upper"))
    else:
        fall, rise = (amount(abs(change[end])) for end in ("lower", "upper"))
    return f"anything from {fall} less to {rise} more"


def _percent(value: float) -> str:
    return f"{abs(value):.0f}" if abs(value) >= 0.95 else f"{abs(value):.1f}"


def _turn(view: View, key: SeriesKey) -> Iterator[str]:
    """A sentence on a last year whose deaths took the stock down."""
    if view.result.accounts.is_empty() or key[-1] in view.result.labels:
        return
    rows = view.of_series(view.result.accounts, key).filter(pl.col("year") <= view.last)
    if (usual := usual_deaths_before_a_turn(rows)) is not None:
        yield (
            f"Deaths in {rows['year'][-1]} are put at {amount(rows['mortality'][-1])}, where "
            f"{amount(usual)} is usual, so the stock is probably falling."
        )


def _remeasured_plots(view: View, key: SeriesKey) -> Iterator[str]:
    paired = view.of_series(view.result.paired, key)
    if paired.is_empty() or view.result.sink.height:  # whose soil is modelled, and moves with land
        return
    latest = paired.row(-1, named=True)
    if latest["lower"] <= 0 <= latest["upper"]:
        change = "no clear change"
    else:
        way, size = "gain" if latest["estimate"] > 0 else "loss", amount(abs(latest["estimate"]))
        least, most = sorted(abs(latest[end]) for end in ("lower", "upper"))
        change = f"a {way} of {size} a year ({amount(least)} to {amount(most)})"
    yield (
        f"Without any model, the {latest['plots']:,} remeasured plots show {change} over their "
        f"recent intervals, which average {latest['interval']:.0f} years."
    )


def limits(view: View) -> list[str]:
    """A sentence on the filters, if there are any."""
    given = view.result.run.options
    species = split_commas(given.get("species"))
    condition = view.result.about.condition or " and ".join(several(given.get("where")))
    unit = "cm" if view.result.about.definition.endswith("cm DBH") else "in."
    wording = {
        "species": f"species {listing(map(_species_name, species))}",
        "min_dbh": f"trees from {given.get('min_dbh')} {unit} DBH",
        "growing_stock": "growing stock",
        "land": LANDS.get(given.get("land") or "", ""),
        "where": f"records where {condition}",
        "evalid": f"evaluation {listing(several(given.get('evalid')))}",
    }
    filters = [text for option, text in wording.items() if text and given.get(option)]
    return [f"The figures are limited to {listing(filters)}."] if filters else []


def _species_name(choice: str) -> str:
    """A species code with its name. A name or a range stays as it was given."""
    if choice.isdecimal():
        for species in fia_species():
            if species.code == int(choice):
                return f"{species.printed} ({choice})"
    return choice


def short_table(view: View) -> Table:
    """The table under the finding: one series by year, or every series' latest figure."""
    series, year = [*view.keys, "variable"], pl.col("year")
    rows = view.result.estimates.with_columns(end=view.end)
    best = rows.filter(estimator=view.best)
    if best.is_empty():
        best = view.rows.with_columns(end=view.end).filter(estimator=view.best)
    if view.best in MODELLED and "ti" in view.estimators:
        official = rows.filter(estimator="ti").select(*series, "year", beside="estimate")
        best = best.join(official, [*series, "year"], "left", maintain_order="left")
    if view.result.truth.height:
        best = best.join(view.result.truth, ["variable", "year"], "left", maintain_order="left")
    caption, alone = f"{view.names[view.best]} estimates", best.n_unique(series) == 1
    if one_variable := best["variable"].n_unique() == 1:
        caption = f"{view.label(best['variable'][0])}: {caption.lower()}"
    if alone:
        best = best.tail(MOST_ROWS + view.ahead)
    else:
        best = best.filter((year == pl.col("end")) | (year == year.max().over(series)))
        if view.keys and best.height > MOST_ROWS:
            size = pl.col("estimate").first().over(view.keys)
            best = best.sort(size, descending=True, nulls_last=True, maintain_order=True)
            caption += ", the largest first"
    best = best.drop("estimator").with_columns(labels.year_label(pl.col("end")))
    beside = {"beside": "moving average", "truth": "known truth"}
    shown = labels.readable(view, best).select(
        *(view.keys if one_variable else series),
        *("year", "estimate", "lower", "upper"),
        *(pl.col(name).alias(words) for name, words in beside.items() if name in best.columns),
        "unit",
    )
    shown, caption = labels.with_unit_in_caption(shown, caption)
    return Table(shown, f"{caption}, with {view.level} intervals", MOST_ROWS + view.ahead)
