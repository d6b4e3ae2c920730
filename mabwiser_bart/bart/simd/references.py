"""Passing a named tuple of arrays to a kernel's steps as one pointer.

numba would spread a chain's state over some 400 arguments at every call, which LLVM removes again only
after most of the compilation has gone into them.
"""

from typing import Any

from numba import types
from numba.extending import lower_getattr_generic, models, register_model

from ..numba_internals import AttributeTemplate, cgutils, infer_getattr
from .intrinsics import intrinsic


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        super().__init__(f"Reference({target})")
        self.target = target

    def field(self, name: str) -> Any:
        """A named tuple within stays a reference."""
        kind = self.target[self.target.fields.index(name)]
        return _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: _Reference) -> None:
        super().__init__(manager, front_type, manager[front_type.target].get_value_type().as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        return reference.field(name) if name in reference.target.fields else None


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    field = cgutils.gep_inbounds(builder, pointer, 0, reference.target.fields.index(name))
    return field if isinstance(reference.field(name), _Reference) else builder.load(field)


@intrinsic
def by_reference(typing: Any, value: Any) -> Any:
    """The same fields, for as long as the calling kernel runs."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return _Reference(value)(value), generate


@intrinsic
def none_unless_none(typing: Any, value: Any) -> Any:
    """True for None, and otherwise None. numba leaves a branch out only where an argument is None."""
    is_none = isinstance(value, types.NoneType)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.true_bit if is_none else context.get_dummy_value()

    return (types.boolean if is_none else types.none)(value), generate
