"""Stand: stand tables, projected forward and back, for tax basis and damage appraisal."""

from silvacast.stand.api import back, basis, damage, forward, table
from silvacast.stand.result import StandResult

__all__ = ["StandResult", "back", "basis", "damage", "forward", "table"]
