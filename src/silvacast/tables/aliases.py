"""The headers that several kinds of file use for one role, as `headers.key` spells them."""

from __future__ import annotations

DBH = (
    "dbh",
    "dia",
    "diameter",
    "diam",
    "dap",
    "bhd",
    "d130",
    "dbhclass",
    "diameterclass",
    "dclass",
)
CIRCUMFERENCE = (
    *("circumference", "circ", "girth", "gbh", "cbh", "cap"),
    *("circonference", "circunferencia", "umfang", "perimeter", "perimetro"),
)
SPECIES = ("species", "spcd", "speciescode", "sp", "spp", "spcode", "mnemonic", "taxon", "especie")
STATUS = (
    "status",
    "statuscd",
    "livedead",
    "treestatus",
    "history",
    "dfstatus",
    "codealive",
    "alive",
    "live",
    "dead",
    "isdead",
    "isalive",
    "plantstatus",
    "stemstatus",
)
HEIGHT = ("height", "ht", "totalheight", "totalht", "tht")
PLOT_SIZE = ("plotsize", "plotarea", "plotacres", "plothectares", "plotradius")
# Where no alias fits: the words of which a header must have one, and those that rule it out.
WORDS_OF_ROLE = {
    "dbh": (
        ("dbh", "diameter", "diam", "dap"),
        (
            *("crown", "base", "basal", "top", "root", "stump", "collar", "ground", "log", "plot"),
            *("growth", "increment", "change", "prev", "previous", "initial", "first", "old"),
            *("limit", "min", "max", "mean", "height", "check", "code", "flag", "error"),
        ),
    )
}
