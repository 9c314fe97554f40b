"""The description that serves compiled callers: any number of C-contiguous float64 rows."""

import numpy as np

from . import layouts
from .batch import Batch
from .operator import PlanOperator
from .packing import Packed


def describe_rows(
    operator: PlanOperator, jacobians: bool, data: Packed | None, naddends: int
) -> layouts.Description:
    """For `loops.run_rows`, which fills in the sizes."""
    shape = (2, 2) if data else (2,)  # packed data are shared by fields, which space the rows out
    source, target = np.empty((*shape, operator.ninputs)), np.empty((*shape, operator.noutputs))
    jacobian = np.empty((*shape, 1)) if jacobians else None
    layout = layouts.describe(operator, Batch(source, target, jacobian, data, (target,) * naddends))
    assert layout is not None
    return layout
