"""The linear recurrence as a PyTensor Op, which compiles and runs far faster than a scan."""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from bayes_maint._compat import PortableOp
from bayes_maint.process.arrays import NUMPY, Backend, recur_into


class Recurrence(PortableOp):
    """y[j] = carry[j] y[j - 1] + gain[j], over two vectors."""

    __props__ = ()
    gufunc_signature = "(n),(n)->(n)"

    def make_node(self, carry: Any, gain: Any) -> Apply:
        """Take the two as vectors of floats."""
        carry, gain = (pt.as_tensor(x).astype("float64") for x in (carry, gain))
        return Apply(self, [carry, gain], [pt.tensor(dtype="float64", shape=gain.type.shape)])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        """Run the NumPy backend's kernel."""
        outputs[0][0] = NUMPY.recur(*inputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """Run the same recurrence backwards."""
        zero = pt.zeros(1)
        carry_after = pt.concatenate([inputs[0][1:], zero])
        to_gain = self(carry_after[::-1], cotangents[0][::-1])[::-1]
        return [to_gain * pt.concatenate([zero, outputs[0][:-1]]), to_gain]


@register_funcify_default_op_cache_key(Recurrence)
def _for_numba(op: Recurrence, **_: Any) -> Any:
    @numba.njit
    def recur(carry: np.ndarray, gain: np.ndarray) -> np.ndarray:
        out = np.empty(len(gain))
        recur_into(carry, gain, out)
        return out

    return recur


PYTENSOR = Backend(pt, Recurrence())
