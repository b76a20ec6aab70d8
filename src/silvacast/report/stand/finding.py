"""The sentences that a stand's report opens with."""

from __future__ import annotations

from collections.abc import Mapping

from silvacast.report.stand.view import Row, View, number


def finding(view: View) -> str:
    if view.verb == "basis":
        return _basis(view)
    if view.verb == "damage":
        return _marked_loss(view) if view.is_marked_loss else _lost_growth(view)
    now = view.totals("now")
    rows = now if view.verb == "table" else view.totals(view.when)
    start = {"table": "The stand has", "forward": f"{view.then} the stand will have"}.get(
        view.verb, f"{view.then} the stand had"
    )
    size = _measure_of(rows)
    text = f"{start} {_said(view, rows['trees'])}, and {_said(view, rows[size], True)}"
    text += f", against {number(now[size]['estimate'])} now" * (view.verb != "table") + "."
    if "value" in rows:
        text += f" At the prices given, that is worth {_said(view, rows['value'], True)}."
    return text


def _measure_of(rows: Mapping[str, Row]) -> str:
    """The quantity that best says how much timber there is."""
    return next((name for name in rows if name.startswith("volume")), "basal_area")


def _said(view: View, row: Row, interval: bool = False, column: str = "estimate") -> str:
    unit, name = row["unit"], row.get("quantity", "")
    words = [view.figure(row[column], unit), *unit.removeprefix("currency").split()]
    if name == "basal_area" or name.startswith("volume_"):
        words += ["of", name.removeprefix("volume_").replace("_", " ")]
    if interval and (span := view.span(row, unit)):
        words.append(f"({view.level} interval {span})")
    return " ".join(words)


def _basis(view: View) -> str:
    items = {row["item"]: row for row in view.own.appraisal.to_dicts()}
    text = f"The timber's basis is {_said(view, items['timber_basis'], True)}"
    acquired = view.options["acquired"]
    if acquired == "inheritance":
        text += ": its market value when it was inherited, at the prices given."
    else:
        value = view.money(items["timber_value"]["estimate"])
        text += f". At the prices given, its market value at the {acquired} was {value}."
    allowed = [row["estimate"] for name, row in items.items() if "depletion_allowance" in name]
    if allowed:
        text += f" Of that basis, {view.money(sum(allowed))} goes with the timber sold."
    return text


def _lost_growth(view: View) -> str:
    loss = _said(view, view.own.appraisal.row(-1, named=True), True, "loss")
    return f"Against the unaffected stand, the loss is {loss}."


def _marked_loss(view: View) -> str:
    rows = {row["quantity"]: row for row in view.own.appraisal.to_dicts()}
    trees, size = rows["trees"], rows[_measure_of(rows)]
    text = (
        f"{_said(view, trees, column='loss')} were killed, cut or damaged, with "
        f"{_said(view, size, 'value' not in rows, 'loss')}."
    )
    if "value" not in rows:
        return text
    if not rows["salvage"]["loss"]:
        return f"{text} The loss is {_said(view, rows['value'], True, 'loss')}, with no salvage."
    return (
        f"{text} They were worth {_said(view, rows['value'], column='loss')}. After salvage, the "
        f"loss is {_said(view, rows['net_loss'], True, 'loss')}."
    )
