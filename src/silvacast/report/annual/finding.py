"""The sentences that open a report of yearly estimates."""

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
        return " ".join([*_where(view, view.places), *limits(view)])
    groups = view.rows.n_unique(view.keys) if view.keys else 1
    if groups > 1 and not view.total:
        return " ".join([*among_groups(view), *limits(view)])
    leading = view.total or view
    own = leading.result.estimates.filter(pl.col("year") <= leading.end, estimator=leading.best)
    found = leading.each(own if own.height else leading.rows.filter(estimator=leading.best))
    key, rows = found[0]
    sentences = [*_level_and_change(leading, key, rows), *_turn(leading, key)]
    sentences += [*sink_sentences(view), *period_sentences(view), *_remeasured_plots(leading, key)]
    damaged = [rows for other, rows in found if other == (*key[:-1], "damaged")]
    if damaged and damaged[0].height > 1:
        peak = damaged[0].sort("estimate").row(-1, named=True)
        sentences.append(
            f"Damaged trees were most numerous in {peak['year']}, at {amount(peak['estimate'])}."
        )
    sentences += limits(view)
    if groups > 1:
        is_mean = view.result.run.options.get("per_acre") or view.result.units.get(
            key[-1], ""
        ).endswith((" an acre", " a hectare"))
        whole = "mean" if is_mean else "total"
        is_ratio = key[-1] in view.result.labels and view.result.sink.is_empty()
        sentences.append(
            f"This is {'over all' if is_ratio else f'the {whole} of'} {groups:,} groups."
        )
    if view.places and view.places.rows["change"].count():
        sentences += _where(view, view.places)
    return " ".join(sentences)


def among_groups(view: View) -> Iterator[str]:
    """Of the first variable, where each group has plots of its own."""
    variable = view.rows["variable"][0]
    rows = view.rows.filter(pl.col("year") == view.end).filter(variable=variable)
    best = next(name for name in RANKING if name in rows["estimator"])
    rows = rows.filter(estimator=best).sort("estimate")
    unit = view.result.units.get(variable, "")
    low, high = (
        f"{bare(row['estimate'], unit)} in {', '.join(_group(key, row[key]) for key in view.keys)}"
        for row in (rows.row(0, named=True), rows.row(-1, named=True))
    )
    name = f"{view.label(variable).lower()}, in {unit}," if unit else f"'{variable}'"
    if is_share := variable.endswith(" per total"):
        name = f"the {view.result.labels[variable]}"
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
    option = "add `pool`" if "source" in view.keys else "leave out `by`"
    yield f"The groups are estimated apart; for the whole, {option}."


def _group(key: str, label: str) -> str:
    return label if key in label else f"{key} {label}"


def _where(view: View, places: Places) -> Iterator[str]:
    """Of the first variable: the places where it surely changed, or else its highest."""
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
    falls, rises = (rows.filter(verdict=own) for own in (SURE_FALL, SURE_RISE))
    places_in_all = f"{rows.height:,} {kind}"
    changed = [
        f"{way} in {sure.height}" for way, sure in (("fell", falls), ("rose", rises)) if sure.height
    ]
    if changed:
        yield f"{span}, {title} surely {' and '.join(changed)} of the {places_in_all}."
    else:
        yield f"{span}, none of the {places_in_all} had a clear change in {title}."
    for way, sure in (("fell", falls), ("rose", rises)):
        if sure.height:
            most = (
                sure.sort(pl.col(size).abs(), descending=True, nulls_last=True)
                .head(3)
                .rows(named=True)
            )
            yield f"It {way} most in {listing(map(_with_change, most))}."


def _with_change(place: Row) -> str:
    percent = place["percent"]
    usual = percent is not None and abs(percent) < LARGEST_PERCENT
    return f"{place['name']} ({f'{_percent(percent)}%' if usual else amount(abs(place['change']))})"


def _level_and_change(view: View, key: SeriesKey, rows: pl.DataFrame) -> Iterator[str]:
    now = rows.row(-1, named=True)
    level = f"In {now['year']} {_level(view, key, now)}"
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
    odds = change["chance_of_decline"] if falls else 1 - change["chance_of_decline"]
    yield f"The chance of a real {'decline' if falls else 'rise'} is {chance(odds)}."


def _level(view: View, key: SeriesKey, now: Row) -> str:
    variable, value = key[-1], amount(now["estimate"])
    place = "".join(f" in {name} {group}" for name, group in zip(view.keys, key, strict=False))
    text = f"'{variable}'{place} was {value}"
    unit = view.result.units.get(variable, "")
    if unit and variable in view.result.labels:
        text = f"{view.result.labels[variable]}{place} was {in_unit(now['estimate'], unit)}"
    elif unit:
        if variable in view.result.about.model.classes:
            kind = view.label(variable).lower()
            unit = f"{unit} {kind}" if kind.startswith("dead ") else f"{kind} {unit}"
        elif variable in ("basal-area", "volume", "biomass", "carbon", "down-wood"):
            unit += f" of {view.counted(variable)}"
        elif variable == "area" and view.result.about.definition in ("forest land", "timberland"):
            unit += f" of {view.result.about.definition}"
        elif view.result.run.options.get("status") in ("dead", "all") and variable == "board-feet":
            unit += f" in {view.kind_of_trees} trees"
        text = f"there were {value} {unit}{place}"
    if now["upper"] is not None:
        text += f" ({view.level} interval {bare(now['lower'], unit)} to {bare(now['upper'], unit)})"
    return text


def _has_percent(change: Row) -> bool:
    ends = change["percent_lower"], change["percent"], change["percent_upper"]
    same_sign = None not in ends and (ends[0] > 0) == (change["lower"] > 0)
    return same_sign and ends[1] < LARGEST_PERCENT and ends[2] < 3 * LARGEST_PERCENT


def _range(change: Row) -> str:
    """Of a change that may be a fall or a rise."""
    if _has_percent(change):
        fall, rise = (f"{_percent(change[f'percent_{end}'])}%" for end in ("lower", "upper"))
    else:
        fall, rise = (amount(abs(change[end])) for end in ("lower", "upper"))
    return f"anything from {fall} less to {rise} more"


def _percent(value: float) -> str:
    return f"{abs(value):.0f}" if abs(value) >= 0.95 else f"{abs(value):.1f}"


def _turn(view: View, key: SeriesKey) -> Iterator[str]:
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
    plots = f"Without any model, the {latest['plots']:,} remeasured plots show"
    span = f"over their recent intervals, which average {latest['interval']:.0f} years"
    if latest["lower"] <= 0 <= latest["upper"]:
        yield f"{plots} no clear change {span}."
        return
    least, most = sorted(abs(latest[end]) for end in ("lower", "upper"))
    yield (
        f"{plots} a {'gain' if latest['estimate'] > 0 else 'loss'} of "
        f"{amount(abs(latest['estimate']))} a year ({amount(least)} to {amount(most)}) {span}."
    )


def limits(view: View) -> list[str]:
    """A sentence on the filters, if there are any."""
    given = view.result.run.options
    species = split_commas(given.get("species"))
    wording = {
        "species": f"species {listing(map(_species_name, species))}",
        "min_dbh": f"trees from {given.get('min_dbh')} in. DBH",
        "growing_stock": "growing stock",
        "land": LANDS.get(given.get("land") or "", ""),
        "where": "records where "
        f"{view.result.about.condition or ' and '.join(several(given.get('where')))}",
        "evalid": f"evaluation {listing(several(given.get('evalid')))}",
    }
    filters = [text for option, text in wording.items() if text and given.get(option)]
    return [f"The figures are limited to {listing(filters)}."] if filters else []


def _species_name(choice: str) -> str:
    """Of a code; a name or a range stays as it was given."""
    known = fia_species() if choice.isdecimal() else []
    return next(
        (f"{each.printed} ({choice})" for each in known if each.code == int(choice)), choice
    )


# The short table under the finding: one series by year, or every series' latest figure.


def short_table(view: View) -> Table:
    series, year = [*view.keys, "variable"], pl.col("year")
    rows = view.result.estimates.with_columns(end=view.end)
    own = rows.filter(estimator=view.best)
    own = own if own.height else view.rows.with_columns(end=view.end).filter(estimator=view.best)
    if view.best in MODELLED and "ti" in view.estimators:
        official = rows.filter(estimator="ti").select(*series, "year", beside="estimate")
        own = own.join(official, [*series, "year"], "left", maintain_order="left")
    if view.result.truth.height:
        own = own.join(view.result.truth, ["variable", "year"], "left", maintain_order="left")
    caption, alone = f"{view.names[view.best]} estimates", own.n_unique(series) == 1
    if one_variable := own["variable"].n_unique() == 1:
        caption = f"{view.label(own['variable'][0])}: {caption.lower()}"
    if alone:
        own = own.tail(MOST_ROWS + view.ahead)
    else:
        own = own.filter((year == pl.col("end")) | (year == year.max().over(series)))
        if view.keys and own.height > MOST_ROWS:
            size = pl.col("estimate").first().over(view.keys)
            own = own.sort(size, descending=True, nulls_last=True, maintain_order=True)
            caption += ", the largest first"
    when = pl.format(
        "{}{}", year, pl.when(year > pl.col("end")).then(pl.lit(" forecast")).otherwise(pl.lit(""))
    )
    beside = {"beside": "moving average", "truth": "known truth"}
    shown = labels.readable(view, own.drop("estimator").with_columns(year=when)).select(
        *(view.keys if one_variable else series),
        *("year", "estimate", "lower", "upper"),
        *(pl.col(name).alias(words) for name, words in beside.items() if name in own.columns),
        "unit",
    )
    shown, caption = labels.with_unit_in_caption(shown, caption)
    return Table(shown, f"{caption}, with {view.level} intervals", MOST_ROWS + view.ahead)
