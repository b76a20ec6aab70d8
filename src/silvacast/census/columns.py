"""The headers that each role of a tree list goes by, as `headers.key` spells them.

Earlier ones win. A job adds roles of its own.
"""

from __future__ import annotations

from silvacast.tables.reading.options import roles

PLACES = ("stand", "stratum", "unit")  # the roles within which plot numbers may recur
PLOT = (*PLACES, "plot")  # which together name a plot
TREE_ROLES = roles(
    dbh="dbh dia diameter diam dap bhd d130 dbhclass diameterclass dclass",
    circumference="circumference circ girth gbh cbh cap circonference circunferencia umfang "
    "perimeter perimetro",
    species="species spcd speciescode sp spp spcode mnemonic taxon especie",
    genus="genus genero gattung",
    status="status statuscd livedead treestatus history dfstatus codealive alive live dead isdead "
    "isalive plantstatus stemstatus f1 flag1",
    plot="plot plotid plotnumber plotno plotnum point pointnumber pltcn quadrat plotname plotcode "
    "parcela transect",
    tree="tree treeid idtree indid individual individualid treenumber treeno tag arvore arbol "
    "arbre baum",
    stem="stemid stem stemno stemnumber stemtag",
    year="year censusyear measyear invyr surveyyear inventoryyear yr ano annee jahr",
    month="month measmon",
    day="day measday doy dayofyear julianday",
    date="exactdate date measurementdate censusdate surveydate eventdate",
    height="height ht totalheight totalht tht treeheight altura",
    plot_size="plotsize plotarea plotacres plothectares plotradius",
    pom="pom hom pointofmeasurement heightofmeasurement",
)
LATIN_NAMES = ("binomialname", "binomial", "scientificname", "latin")
NAMES = ("speciesname", "commonname", *LATIN_NAMES)
