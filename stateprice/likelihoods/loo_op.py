"""The leave-one-out regression as a PyTensor op, differentiable in the bandwidths."""

from collections.abc import Callable, Sequence
from functools import cache
from hashlib import sha256
from inspect import getsource
from sys import modules
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, FunctionGraph, Op, Variable, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable
from pytensor.tensor.rewriting.basic import register_specialize

from stateprice._errors import InputError
from stateprice.likelihoods import kernel_sums, loo_pass, polynomial
from stateprice.likelihoods.loo import LeaveOneOut


class LooFit(Op):
    """Maps a `Layout`'s arrays and the bandwidths to the fits and their Jacobian in ``ln bandwidth``.

    The Jacobian is a second output so that a value and its gradient share one node, hence one pass.
    The data are inputs, not properties, so that one compiled op serves every data set.
    """

    __props__ = ("d", "degree", "with_jacobian")

    def __init__(self, d: int, degree: int, with_jacobian: bool = True) -> None:
        self.d, self.degree, self.with_jacobian = d, degree, with_jacobian

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        (n,) = tensors[1].type.shape
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=s) for s in ((n,), (n, self.d))])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        run = loo_pass.loo_pass(self.d, self.degree, self.with_jacobian)
        output_storage[0][0], output_storage[1][0] = run(*inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False, False] for _ in node.inputs[:-1]] + [[True, True]]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        *data, bandwidth = inputs
        if isinstance(cotangents[1].type, DisconnectedType):
            jacobian = outputs[1] if self.with_jacobian else LooFit(self.d, self.degree)(*inputs)[1]
            gradient = (cotangents[0][:, None] * jacobian).sum(axis=0) / bandwidth
        else:
            gradient = grad_not_implemented(self, len(data), bandwidth, "Only first derivatives exist.")
        return [*(DisconnectedType()() for _ in data), gradient]

    # PyTensor 2 knows the method by this name.
    L_op = pullback


@register_specialize
@node_rewriter([LooFit])
def skip_unused_jacobian(graph: FunctionGraph, node: Apply) -> dict[Variable, Variable] | None:
    """Spare a graph that takes no gradient the cost of the Jacobian."""
    fitted, jacobian = node.outputs
    if not node.op.with_jacobian or graph.clients[jacobian]:
        return None
    return {fitted: LooFit(node.op.d, node.op.degree, with_jacobian=False)(*node.inputs)[0]}


@cache
def _source_version() -> int:
    """A digest of the compiled code, without which PyTensor's cache would outlive a change to it."""
    source = "".join(map(getsource, (kernel_sums, polynomial, loo_pass, modules[__name__])))
    return int.from_bytes(sha256(source.encode()).digest()[:8])


@register_funcify_default_op_cache_key(LooFit)
def _compile_for_numba(op: LooFit, **kwargs: Any) -> tuple[Callable, int]:
    return numba_njit(loo_pass.loo_pass(op.d, op.degree, op.with_jacobian), fastmath=False), _source_version()


def loo_fitted(problem: LeaveOneOut, bandwidth: TensorVariable) -> TensorVariable:
    """The leave-one-out fits ``(n,)`` as a function of `bandwidth` ``(d,)``, in the regressors' units.

    The fits are NaN, which samplers reject, where a bandwidth is zero, negative or NaN. An infinite
    bandwidth gives the limit in which its regressor has no effect on the weights.
    """
    bandwidth = pt.as_tensor_variable(bandwidth).astype("float64")
    if bandwidth.type.shape not in ((None,), (problem.d,)):
        raise InputError(
            f"`bandwidth` must be a vector with one entry for each of {list(problem.names)}; "
            f"got shape {bandwidth.type.shape}."
        )
    return LooFit(problem.d, problem.degree)(*problem.layout, bandwidth)[0]
