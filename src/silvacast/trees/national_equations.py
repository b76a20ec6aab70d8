"""FIA's national volume and biomass equations (Westfall et al. 2024), from the nsvb package.

Diameters are in inches, heights in feet, volumes in cubic feet and weights in pounds.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass
from functools import cache, cached_property, partial
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray
from silvacast.trees.species import packaged_table

ANY_TREE = 999  # FIA's code for an unknown species, which has the equations of mixed hardwoods
FIRST_HARDWOOD = 300
WOODLAND_GROUP = 10  # of Jenkins; these are measured at the root collar, and have no equation
STUMP, BREAST_HEIGHT = 1.0, 4.5
SMALLEST_POLE, PULPWOOD_TOP = 5.0, 4.0
WATER = 62.4  # pounds in a cubic foot
FACTS = (
    *("JENKINS_SPGRPCD", "DRYWT_TO_GREENWT_CONVERSION", "RAILE_STUMP_DOB_B1"),
    *("WOOD_SPGR_GREENVOL_DRYWT", "MC_PCT_GREEN_WOOD"),
    *("BARK_SPGR_GREENVOL_DRYWT", "MC_PCT_GREEN_BARK"),
)


@dataclass(frozen=True)
class Equations:
    """One species' equations, by FIA's code. Without an `ecodivision`, the nationwide ones."""

    code: int
    ecodivision: str = ""
    planted: bool = False

    @property
    def is_softwood(self) -> bool:
        return self.code < FIRST_HARDWOOD

    @property
    def jenkins_group(self) -> int:
        return int(self._fact("JENKINS_SPGRPCD"))

    @property
    def is_woodland(self) -> bool:
        return self.jenkins_group == WOODLAND_GROUP

    @property
    def green_over_dry(self) -> float:
        return self._fact("DRYWT_TO_GREENWT_CONVERSION")

    @cached_property
    def carbon_share(self) -> float:
        """Carbon as a share of dry weight."""
        tree = np.array([10.0]), np.array([60.0])
        return float(self._run("carbon_content", *tree)[0] / self.dry_weight(*tree)[0])

    def wood(self, inches: FloatArray, feet: FloatArray) -> FloatArray:
        """The cubic feet of wood in the whole stem, from the ground to the tip."""
        return self._run("total_inside_bark_wood_volume", inches, feet)

    def green_density(self, inches: FloatArray, feet: FloatArray) -> FloatArray:
        """The green weight of the stem with its bark, for each cubic foot of its wood."""

        def density(part: str) -> float:
            dry = WATER * self._fact(f"{part}_SPGR_GREENVOL_DRYWT")
            return dry * (1 + self._fact(f"MC_PCT_GREEN_{part}") / 100)

        bark = self._run("total_bark_wood_volume", inches, feet) / self.wood(inches, feet)
        return density("WOOD") + bark * density("BARK")

    def dry_weight(self, inches: FloatArray, feet: FloatArray) -> FloatArray:
        """The dry weight of all above the ground but the foliage: FIA's DRYBIO_AG."""
        return self._run("total_aboveground_biomass", inches, feet)

    def height_to(
        self, top: FloatArray | float, inches: FloatArray, feet: FloatArray
    ) -> FloatArray:
        """The height at which the stem is `top` inches thick over bark, or else the stump's."""
        top = np.broadcast_to(top, inches.shape)
        try:
            heights = self._run("merchantable_height", inches, feet, top_dia=top)
        except ValueError:  # the taper of some very squat tree does not reach its top
            if len(inches) == 1:
                return np.array([STUMP])
            halves = np.array_split(np.arange(len(inches)), 2)
            return np.concatenate(
                [self.height_to(top[half], inches[half], feet[half]) for half in halves]
            )
        return np.nan_to_num(heights, nan=STUMP)

    def wood_below(self, share: FloatArray) -> FloatArray:
        """The share of the stem's wood that lies below a `share` of its height."""
        return np.asarray(np.interp(share, *self._cumulative_wood))

    def bole_wood(self, inches: FloatArray, feet: FloatArray) -> FloatArray:
        """The wood from the stump to a 4-inch top, in trees from 5 inches: FIA's VOLCFGRS."""
        top = self.height_to(PULPWOOD_TOP, np.maximum(inches, SMALLEST_POLE), feet)
        share = np.maximum(self.wood_below(top / feet) - self.wood_below(STUMP / feet), 0)
        return self.wood(inches, feet) * share * (inches >= SMALLEST_POLE - 1e-6)

    def dbh_of_stump(self, inches: FloatArray, feet: FloatArray) -> FloatArray:
        """DBH, from the diameter over bark of a stump so many `feet` high (Raile 1982)."""
        return inches / (1 + self._fact("RAILE_STUMP_DOB_B1") * (BREAST_HEIGHT - feet) / (feet + 1))

    @cached_property
    def _cumulative_wood(self) -> tuple[FloatArray, FloatArray]:
        """Shares of the height, and the share of the stem's wood below each."""
        shares, tall = np.linspace(0.001, 1, 200), np.full(200, 1000.0)
        below = self._run("broken_top_volume_ratio", tall, tall, ah=shares * tall)
        return np.r_[0, shares], np.r_[0, below]

    def _run(self, name: str, inches: FloatArray, feet: FloatArray, **more: Any) -> FloatArray:
        """The values of nsvb's function of that `name`, for this species."""
        if not len(inches):
            return np.zeros(0)
        # A species that lacks the wood's density cannot use its group's equations.
        code = self.code if _facts()[self.code]["WOOD_SPGR_GREENVOL_DRYWT"] else ANY_TREE
        function = getattr(_estimators(), name)
        code = ANY_TREE if self.is_woodland else code
        return np.asarray(
            function(code, inches, feet, self.ecodivision, stdorgcd=int(self.planted), **more),
            float,
        )

    def _fact(self, name: str) -> float:
        return _facts()[self.code][name] or _facts()[ANY_TREE][name]


@cache
def _estimators() -> ModuleType:
    """nsvb's module of equations, imported so that it works on Windows too.

    nsvb 0.3 reads its tables as it is imported, in the locale's encoding, and two of them are not
    ASCII. It has no setting for that, so its `open` is given one.
    """
    spec = find_spec("nsvb.tables")
    if spec and spec.loader and spec.name not in sys.modules:
        tables = module_from_spec(spec)
        vars(tables)["open"] = partial(open, encoding="utf-8")
        spec.loader.exec_module(tables)
        sys.modules[spec.name] = tables
    return import_module("nsvb.estimators")


@cache
def _facts() -> dict[int, dict[str, float]]:
    path = packaged_table("nsvb", "REF_SPECIES")
    table = pl.read_csv(path, columns=["SPCD", *FACTS], infer_schema=False).cast(pl.Float64)
    return {int(row["SPCD"]): row for row in table.rows(named=True)}
