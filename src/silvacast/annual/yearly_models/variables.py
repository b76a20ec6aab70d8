"""Which classes each measured variable counts, and which variables say something new."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from silvacast.annual.yearly_models.model import Model
from silvacast.core.arrays import BoolArray, FloatArray


def independent(known: BoolArray, parts: FloatArray) -> BoolArray:
    """Marks the `known` (..., variable) that say something new: a sum adds nothing to its parts.

    `parts` is (variable, class), from `class_membership`.
    """
    if len(parts) == 1:
        return known
    patterns, index = np.unique(known.reshape(-1, known.shape[-1]), axis=0, return_inverse=True)
    used = np.zeros_like(patterns)
    for pattern, chosen in zip(patterns, used, strict=True):
        for m in np.argsort(parts.sum(axis=1), kind="stable"):
            chosen[m] = pattern[m]
            chosen[m] &= np.linalg.matrix_rank(parts * chosen[:, None]) == chosen.sum()
    return np.asarray(used[index].reshape(known.shape))


def class_membership(model: Model, variables: Sequence[str]) -> FloatArray:
    """(variable, class): 1 where a variable counts a class."""
    members = model.variables(variables)
    return np.array([[c in members[v] for c in model.classes] for v in variables], float)
