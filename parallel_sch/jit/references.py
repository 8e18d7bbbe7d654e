"""Hands a named tuple from function to function as one pointer.

Numba would pass each of its numbers by itself, and an array has seven. Once the functions are
inlined the machine code is the same, but it takes far less time to get there.
"""

from typing import Any

from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_cast, lower_getattr_generic, models, register_model


class Reference(types.Type):
    """The Numba type of a pointer to a named tuple. It has the tuple's attributes."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"Reference({target})")


def by_reference(kind: Any) -> Any:
    """The type in which an inlined function takes an argument."""
    return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else types.unliteral(kind)


def by_value(kind: Any) -> Any:
    """The type in which any other function takes one. A pointer would keep the tuple in memory."""
    return kind.target if isinstance(kind, Reference) else types.unliteral(kind)


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        target = manager.lookup(reference.target).get_value_type()
        super().__init__(manager, reference, target.as_pointer())


@lower_cast(types.BaseNamedTuple, Reference)
def _refer(context: Any, builder: Any, source: Any, result: Any, value: Any) -> Any:
    return cgutils.alloca_once_value(builder, value)


@lower_cast(Reference, types.BaseNamedTuple)
def _follow(context: Any, builder: Any, source: Any, result: Any, pointer: Any) -> Any:
    return builder.load(pointer)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        target = reference.target
        return by_reference(target[target.fields.index(name)]) if name in target.fields else None


@lower_getattr_generic(Reference)
def _attribute(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
    number = reference.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, pointer, 0, number)
    is_nested = isinstance(reference.target[number], types.BaseNamedTuple)
    return field if is_nested else builder.load(field)
