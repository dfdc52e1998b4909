"""Contiguous arrays as kernels see them: an address and a shape, with no negative indices and no checks.

Numba writes about a hundred instructions for each use of one of its own arrays, and then spends most of the time
of compiling on optimising them away. These take a handful.
"""

import operator
from typing import Any

import numpy as np
from numba import from_dtype, typeof, types
from numba.core import cgutils
from numba.core.typing import signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import (
    NativeValue,
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    unbox,
)

from abm.control.batched.vectors import ALIGNMENT, VECTOR, Vectors


class Bare(types.Type):
    """`x[i, j]` is a number, `x[i]` a row, and `x[i:j]` some rows. It has a `len`, a `shape` and its `data`."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"bare({dtype}, {ndim}d)")


def bare_type(value: Any) -> Any:
    """As `numba.typeof`, but with bare arrays, in named tuples too."""
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        if isinstance(value, Vectors):
            return Bare(VECTOR, value.ndim - 1)
        return Bare(from_dtype(value.dtype), value.ndim)
    if hasattr(value, "_fields"):
        return types.BaseTuple.from_types([bare_type(part) for part in value], type(value))
    return typeof(value)


@register_model(Bare)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: Bare) -> None:
        members = ("data", types.CPointer(kind.dtype)), ("shape", types.UniTuple(types.intp, kind.ndim))
        super().__init__(manager, kind, members)


make_attribute_wrapper(Bare, "data", "data")
make_attribute_wrapper(Bare, "shape", "shape")


@unbox(Bare)
def _unbox(kind: Bare, value: Any, call: Any) -> Any:
    is_vectors = kind.dtype == VECTOR
    full = types.Array(types.float64 if is_vectors else kind.dtype, kind.ndim + is_vectors, "C")
    native = call.unbox(full, value)
    array = call.context.make_array(full)(call.context, call.builder, native.value)
    shape = cgutils.unpack_tuple(call.builder, array.shape)[: kind.ndim]
    data = call.builder.bitcast(array.data, call.context.get_data_type(kind.dtype).as_pointer())
    return NativeValue(_made(call.context, call.builder, kind, data, shape), is_error=native.is_error)


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, given: Any, _: Any) -> Any:
        return signature(types.intp, *given) if isinstance(given[0], Bare) else None


@lower_builtin(len, Bare)
def _length(context: Any, builder: Any, call: Any, given: Any) -> Any:
    return builder.extract_value(given[0], [1, 0])


def _indexed(kind: Bare, index: Any) -> Any:
    if isinstance(index, types.SliceType):
        return kind
    left = kind.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
    return Bare(kind.dtype, left) if left else kind.dtype


@infer_global(operator.getitem)
class _Get(AbstractTemplate):
    def generic(self, given: Any, _: Any) -> Any:
        return signature(_indexed(*given), *given) if isinstance(given[0], Bare) else None


@infer_global(operator.setitem)
class _Set(AbstractTemplate):
    def generic(self, given: Any, _: Any) -> Any:
        return signature(types.none, *given[:2], given[0].dtype) if isinstance(given[0], Bare) else None


@lower_builtin(operator.getitem, Bare, types.Any)
def _get(context: Any, builder: Any, call: Any, given: Any) -> Any:
    data, shape = _place(context, builder, call, given)
    return _made(context, builder, call.return_type, data, shape) if shape else builder.load(data, align=ALIGNMENT)


@lower_builtin(operator.setitem, Bare, types.Any, types.Any)
def _set(context: Any, builder: Any, call: Any, given: Any) -> Any:
    builder.store(given[2], _place(context, builder, call, given)[0], align=ALIGNMENT)
    return context.get_dummy_value()


def _place(context: Any, builder: Any, call: Any, given: Any) -> tuple[Any, list[Any]]:
    """The address of what is indexed, and its shape."""
    (kind, by), (array, index) = call.args[:2], given[:2]
    shape = [builder.extract_value(array, [1, n]) for n in range(kind.ndim)]
    if isinstance(by, types.SliceType):
        ends = context.make_helper(builder, by, index)
        indices, left = [ends.start], [builder.sub(ends.stop, ends.start), *shape[1:]]
    else:
        parts = zip(cgutils.unpack_tuple(builder, index), by) if isinstance(by, types.BaseTuple) else [(index, by)]
        indices = [context.cast(builder, value, its, types.intp) for value, its in parts]
        left = shape[len(indices) :]
    offset = indices[0]
    for axis in range(1, kind.ndim):
        offset = builder.mul(offset, shape[axis], flags=["nsw"])
        offset = builder.add(offset, indices[axis], flags=["nsw"]) if axis < len(indices) else offset
    return builder.gep(builder.extract_value(array, 0), [offset], inbounds=True), left


def _made(context: Any, builder: Any, kind: Bare, data: Any, shape: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, [data, cgutils.pack_array(builder, shape)])
