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
)
