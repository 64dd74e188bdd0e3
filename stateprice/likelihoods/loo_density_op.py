"""The leave-one-out density likelihood as a PyTensor op, differentiable in the bandwidth."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from hashlib import sha256
from inspect import getsource
from sys import modules
from typing import Any, cast

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable

from stateprice._types import Floats
from stateprice.likelihoods.loo_density import LeaveOneOutDensity


@lru_cache(maxsize=2)
def _prepared(values: bytes, block: int) -> LeaveOneOutDensity:
    return LeaveOneOutDensity(np.frombuffer(values), block)


def _run(values: Floats, block: Any, log_h: Floats) -> tuple[Floats, Floats]:
    value, slope = _prepared(values.tobytes(), int(block)).score(float(log_h[0]))
    return np.array([value]), np.array([slope])


class LooScore(Op):
    """`LeaveOneOutDensity.score` of the values, the block and ln h. The slope is a second output."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(1,)) for _ in range(2)]
        return Apply(self, [pt.as_tensor_variable(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        output_storage[0][0], output_storage[1][0] = _run(*inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False, False], [False, False], [True, True]]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], output_grads: Sequence[Any]) -> list:
        if isinstance(output_grads[1].type, DisconnectedType):
            gradient = output_grads[0] * outputs[1]
        else:
            gradient = grad_not_implemented(self, 2, inputs[2], "Only first derivatives exist.")
        return [DisconnectedType()(), DisconnectedType()(), gradient]

    # PyTensor 2 knows the method by this name.
    L_op = pullback


@register_funcify_default_op_cache_key(LooScore)
def _compile_for_numba(op: LooScore, **kwargs: Any) -> tuple[Callable, int]:
    """Call back into Python, which holds the prepared distances."""

    def call(values, block, log_h):  # type: ignore[no-untyped-def]
        with numba.objmode(value="float64[::1]", slope="float64[::1]"):
            value, slope = _run(values, block, log_h)
        return value, slope

    return numba_njit(call), int.from_bytes(sha256(getsource(modules[__name__]).encode()).digest()[:8])


def loo_score(problem: LeaveOneOutDensity, bandwidth: TensorVariable) -> TensorVariable:
    """The mean leave-one-out log density as a function of `bandwidth`, of shape (1,)."""
    node = LooScore().make_node(problem.values, np.array(problem.block), pt.log(bandwidth))
    return cast(TensorVariable, node.outputs[0])[0]
