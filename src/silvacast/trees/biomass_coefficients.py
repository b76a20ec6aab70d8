"""The published biomass equations' names and coefficients."""

from __future__ import annotations

WOOD_DENSITIES = 0.05, 1.5  # g/cm³
CHAVE_2005 = {"wet": (-1.239, 1.980), "moist": (-1.499, 2.148), "dry": (-0.667, 1.784)}
JENKINS = {  # Jenkins et al. (2003): b0 and b1 of exp(b0 + b1 ln D), and the largest D sampled
    "aspen": (-2.2094, 2.3867, 70),
    "soft-maple-birch": (-1.9123, 2.3651, 66),
    "mixed-hardwood": (-2.4800, 2.4835, 56),
    "hard-maple-oak-hickory-beech": (-2.0127, 2.4342, 73),
    "cedar-larch": (-2.0336, 2.2592, 250),
    "douglas-fir": (-2.2304, 2.4435, 210),
    "fir-hemlock": (-2.5384, 2.4814, 230),
    "pine": (-2.5356, 2.4349, 180),
    "spruce": (-2.0773, 2.3323, 250),
    "woodland": (-0.7152, 1.7029, 78),
}
BIOMASS_EQUATIONS = (
    "chave2014",
    *(f"chave2005-{name}" for name in CHAVE_2005),
    *(f"jenkins-{name}" for name in JENKINS),
)
JENKINS_BY_SPECIES, NATIONAL = "jenkins", "national"  # these choose by each tree's species
BIOMASS_NAMES = (NATIONAL, JENKINS_BY_SPECIES, *BIOMASS_EQUATIONS)
JENKINS_GROUPS = {  # by FIA's JENKINS_SPGRPCD
    1: "cedar-larch",
    2: "douglas-fir",
    3: "fir-hemlock",
    4: "pine",
    5: "spruce",
    6: "aspen",
    7: "soft-maple-birch",
    8: "mixed-hardwood",
    9: "hard-maple-oak-hickory-beech",
    10: "woodland",
}
