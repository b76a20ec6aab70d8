"""A command's --help: its options under headings, and then examples."""

from __future__ import annotations

from typing import Any

from typer.core import TyperCommand

from silvacast.core.messages import flag

READING = "column sheet header_row encoding delimiter decimal date_order"
LAST = {"Reading an unusual file": READING, "Output": "out table format level seed help"}
POPULATION = (
    "measure component species min_dbh status growing_stock land where evalid per_acre per area "
    "metric co2e"
)
OWN_INVENTORY = (
    "plot_table units plot_size baf small_plot_size break_dbh census_years species_code "
    "ecodivision biomass wood_density stress"
)
HEADINGS = {  # an option that is not named here stands first
    "annual": {
        "What to count": POPULATION,
        "Your own inventory": OWN_INVENTORY,
        "Groups and places": "by group_area small_areas polygons polygon_name polygon_layer "
        "covariates plot_covariates",
        "How to estimate": "model estimator forecast change period window method",
        "Several states": "pool scheduler",
        "The paper's refinements": "censor fixed_area host_range auxiliary tracks grid "
        "fixed_reference",
    },
    "compare": {"What to count": f"{POPULATION} by", "Your own inventory": OWN_INVENTORY},
    "stand": {
        "The cruise": "area baf plot_size small_plot_size break_dbh units class_width year where "
        "by plot_table target_error",
        "Volume and value": "prices rule logs form_class top_diameter volumes ecodivision planted "
        "species_code",
        "Growth": "years cores mortality mortality_error core_years core_units core_trees "
        "growth_kind bark_factor method",
        "The report's heading": "owner tract valuation_date cruise_date preparer currency",
    },
    "growth": {
        "Biomass and volume": "biomass equations wood_density stress ecodivision biomass_error "
        "volume",
        "The trees": "units where by plot_table census_years",
        "The fit": "covariate measurement_error method save",
    },
}
CRUISE = "simulated_cruise.csv --cores simulated_cores.csv --years 10 --mortality 0.01"
EXAMPLES = {
    "annual": (
        "simulated_plots.csv --measure healthy --out region",
        "simulated_plots.csv --model outbreak --area 20000000 --forecast 2",
        "simulated_county_plots.csv --measure biomass --by county --small-areas",
    ),
    "stand table": ("simulated_cruise.csv --area 80 --out cruise",),
    "stand back": (CRUISE,),
    "stand forward": (CRUISE,),
    "stand basis": (f"{CRUISE} --area 80 --rule doyle --prices simulated_prices.csv",),
    "growth fit": ("simulated_diameters.csv --save trees.fit",),
    "growth trees": ("simulated_diameters.csv --to-year 2030",),
    "growth turnover": ("simulated_diameters.csv --by species --biomass jenkins",),
    "growth project": ("simulated_diameters.csv --biomass jenkins-pine --harvest-dbh 40",),
}
OF_A_STATE = """
For a state, from FIA's database:
  silvacast download RI --to fia
  silvacast annual fia/RI --measure volume --by species --out results
  silvacast overview fia/RI --out report
"""


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        headings = HEADINGS.get(_path(ctx).split()[0], {}) | LAST
        heading_of = {
            flag(name): title for title, names in headings.items() for name in names.split()
        }
        rows: dict[str, list[tuple[str, str]]] = {
            title: [] for title in ("Source", "Options", *headings)
        }
        for parameter in self.get_params(ctx):
            if parameter.param_type_name == "argument":
                rows["Source"].append(
                    (parameter.metavar or "", getattr(parameter, "help", None) or "")
                )
            elif record := parameter.get_help_record(ctx):
                rows[heading_of.get(max(parameter.opts, key=len), "Options")].append(record)
        for title in filter(rows.get, rows):
            with formatter.section(title):
                formatter.write_dl(rows[title])

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        if examples := EXAMPLES.get(_path(ctx)):
            formatter.write("\nExamples, on simulated files:\n  silvacast examples --to .\n")
            for arguments in examples:
                formatter.write(f"  silvacast {_path(ctx)} {arguments}\n")
        if _path(ctx) in ("annual", "overview"):
            formatter.write(OF_A_STATE)


def _path(ctx: Any) -> str:
    return str(ctx.command_path).removeprefix("silvacast ")
