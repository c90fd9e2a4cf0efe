"""The arrays that compiled code works on: an address and a shape, and nothing else.

numba's own arrays count references, and allow slices and negative indices. That slows a step by half,
and the code for it is most of what there is to compile. A view has `len`, `shape` and whole indices
from 0, of which fewer than all give a view again. It is valid until the kernel that borrowed it returns.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

Owner = TypeVar("Owner")
Context = Any  # numba's, for typing or for generating code
_ASKED_FIRST = {"target": "cpu"}  # before the dozens of generic rules for lists, strings and the like


class View(types.Type):
    """The type of a borrowed C-contiguous array."""

    def __init__(self, dtype: types.Type, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"view({dtype}, {ndim})")

    def item(self, index: Any) -> types.Type | None:
        """Return the type that an index selects, or None if it is no index."""
        places = index.types if isinstance(index, types.Tuple | types.UniTuple) else [index]
        if len(places) > self.ndim or any(types.unliteral(place) != types.intp for place in places):
            return None
        return self.dtype if len(places) == self.ndim else View(self.dtype, self.ndim - len(places))


class Views(types.Type):
    """The type of a borrowed named tuple of arrays. It is passed on as one address."""

    def __init__(self, name: str, fields: dict[str, View]) -> None:
        self.fields = fields
        super().__init__(f"{name}({', '.join(map(str, fields.values()))})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.name.partition("(")[0], ()


@register_model(View)
class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: Any, view: View) -> None:
        address = manager.lookup(view.dtype).get_data_type().as_pointer()
        super().__init__(manager, view, ir.LiteralStructType([address, *[cgutils.intp_t] * view.ndim]))


@register_model(Views)
class _ViewsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, views: Views) -> None:
        fields = [manager.lookup(view).get_value_type() for view in views.fields.values()]
        super().__init__(manager, views, ir.LiteralStructType(fields).as_pointer())


def borrowed(owner: Owner) -> Owner:
    """In compiled code, return the view of a kernel's argument: an array, or a named tuple of arrays."""
    return owner


@type_callable(borrowed)
def _type_of_borrowed(_: Context) -> Callable[..., Any]:
    def typer(owner: Any) -> View | Views | None:
        is_tuple = isinstance(owner, types.BaseNamedTuple)
        arrays = list(owner) if is_tuple else [owner]
        if not all(isinstance(array, types.Array) and array.layout == "C" for array in arrays):
            return None
        views = [View(array.dtype, array.ndim) for array in arrays]
        if is_tuple:
            return Views(owner.instance_class.__name__, dict(zip(owner.fields, views, strict=True)))
        return views[0]

    return typer


@lower_builtin(borrowed, types.Any)
def _borrow(context: Context, builder: ir.IRBuilder, signature: Any, values: Sequence[ir.Value]) -> ir.Value:
    (owner,), (value,) = signature.args, values
    if isinstance(owner, types.Array):
        return _view_of(context, builder, owner, value)
    pairs = zip(owner, cgutils.unpack_tuple(builder, value, len(owner)), strict=True)
    fields = [_view_of(context, builder, array, member) for array, member in pairs]
    return cgutils.alloca_once_value(builder, cgutils.make_anonymous_struct(builder, fields))


def _view_of(context: Context, builder: ir.IRBuilder, array: types.Array, value: ir.Value) -> ir.Value:
    model = context.data_model_manager[array]
    shape = cgutils.unpack_tuple(builder, model.get(builder, value, "shape"))
    return cgutils.make_anonymous_struct(builder, [model.get(builder, value, "data"), *shape])


@infer_getattr
class _Fields(AttributeTemplate):
    key = Views

    def generic_resolve(self, views: Views, name: str) -> View | None:  # type: ignore[override]
        return views.fields.get(name)


@lower_getattr_generic(Views)
def _field(_: Context, builder: ir.IRBuilder, views: Views, value: ir.Value, name: str) -> ir.Value:
    return builder.load(cgutils.gep_inbounds(builder, value, 0, list(views.fields).index(name)))


@infer_getattr
class _Shape(AttributeTemplate):
    key = View

    def resolve_shape(self, view: View) -> types.Type:
        return types.UniTuple(types.intp, view.ndim)


@lower_getattr(View, "shape")
def _shape(_: Context, builder: ir.IRBuilder, view: View, value: ir.Value) -> ir.Value:
    return cgutils.pack_array(builder, cgutils.unpack_tuple(builder, value)[1:])


@type_callable(len)
def _type_of_length(_: Context) -> Callable[..., Any]:
    return lambda view: types.intp if isinstance(view, View) else None


@lower_builtin(len, View)
def _length(_: Context, builder: ir.IRBuilder, __: Any, values: Sequence[ir.Value]) -> ir.Value:
    return builder.extract_value(values[0], 1)


@infer_global(operator.getitem)
class _Item(AbstractTemplate):
    metadata = _ASKED_FIRST

    def generic(self, arguments: Sequence[types.Type], _: Any) -> Any:
        view, index = arguments
        item = view.item(index) if isinstance(view, View) else None
        return None if item is None else item(view, index)


@lower_builtin(operator.getitem, View, types.Any)
def _item(context: Context, builder: ir.IRBuilder, signature: Any, values: Sequence[ir.Value]) -> ir.Value:
    address, rest = _located(builder, *values)
    if rest:
        return cgutils.make_anonymous_struct(builder, [address, *rest])
    return context.unpack_value(builder, signature.return_type, address)


@infer_global(operator.setitem)
class _Assignment(AbstractTemplate):
    metadata = _ASKED_FIRST

    def generic(self, arguments: Sequence[types.Type], _: Any) -> Any:
        view, index, _ = arguments
        if isinstance(view, View) and view.item(index) == view.dtype:
            return types.none(view, index, view.dtype)
        return None


@lower_builtin(operator.setitem, View, types.Any, types.Any)
def _assign(context: Context, builder: ir.IRBuilder, signature: Any, values: Sequence[ir.Value]) -> ir.Value:
    view, index, value = values
    context.pack_value(builder, signature.args[2], value, _located(builder, view, index)[0])
    return context.get_dummy_value()


def _located(builder: ir.IRBuilder, view: ir.Value, index: ir.Value) -> tuple[ir.Value, list[ir.Value]]:
    """Return the address that an index selects, and the lengths of the axes that it leaves."""
    places = [index] if isinstance(index.type, ir.IntType) else cgutils.unpack_tuple(builder, index)
    lengths = [builder.extract_value(view, axis) for axis in range(2, len(view.type))]
    offset = places[0]
    for axis, length in enumerate(lengths, 1):
        offset = builder.mul(offset, length, flags=["nsw"])
        if axis < len(places):
            offset = builder.add(offset, places[axis], flags=["nsw"])
    return builder.gep(builder.extract_value(view, 0), [offset], inbounds=True), lengths[len(places) - 1 :]
