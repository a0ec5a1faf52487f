"""What the functions of `_lanes`, and arithmetic on lanes, compile to: LLVM vectors.

The kernels' cache does not watch this file, so clear it after a change here.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from pidesplit.numerics import _lanes as lanes
from pidesplit.numerics._lanes import WIDTH

_INDEX, _SHORT = ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):  # type: ignore[misc]
    """A value is one vector. Complex lanes have the real parts and then the imaginary ones."""


_REAL, _COMPLEX, _MASK = (_LanesType(f"{kind} lanes") for kind in ("real", "complex", "mask"))


@register_model(_LanesType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        entry = ir.IntType(1) if kind == _MASK else ir.DoubleType()
        super().__init__(manager, kind, ir.VectorType(entry, WIDTH * (1 + (kind == _COMPLEX))))


def _kind(*given: Any) -> _LanesType:
    """The lanes that can hold these numbers, arrays' entries or lanes."""
    entries = (getattr(each, "dtype", each) for each in given)
    return _COMPLEX if any(each in (_COMPLEX, types.complex128) for each in entries) else _REAL


def _define(function: Any, result: Callable[..., Any], *forms: tuple[Any, ...]) -> Any:
    """Compile `function` by the decorated one, for arguments of these `forms`."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            made = emit(_Code(context, builder), *zip(values, signature.args, strict=True))
            return context.get_dummy_value() if made is None else made

        type_callable(function)(lambda _: result)
        for form in forms:
            lower_builtin(function, *form)(lower)
        return emit

    return define


class _Code:
    """Emits vector instructions. An operand is a pair of an LLVM value and its numba type."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self.builder = context, builder
        # These loops are short, so unrolling them would only slow them and their compilation.
        builder.function.attributes.add("optsize")
        # Masked access is slow on processors without mask registers, so whole lanes avoid it.
        self._masks_are_free = "+avx512f" in context.codegen().magic_tuple()[2]

    def pick(self, first: Any, second: Any, places: Any) -> Any:
        order = ir.Constant(ir.VectorType(_SHORT, len(places)), [*places])
        return self.builder.shuffle_vector(first, second, order)

    def repeated(self, value: Any) -> Any:
        blank = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
        return self.pick(self.builder.insert_element(blank, value, _SHORT(0)), blank, [0] * WIDTH)

    def index(self, operand: Any) -> Any:
        return self._context.cast(self.builder, *operand, types.int64)

    def parts(self, operand: Any) -> list[Any]:
        """The real vector, and the imaginary one if there is one."""
        value, kind = operand
        if kind == _COMPLEX:
            return [self.pick(value, value, range(k, k + WIDTH)) for k in (0, WIDTH)]
        if isinstance(kind, _LanesType):
            return [value]
        if kind == types.complex128:
            return [self.repeated(self.builder.extract_value(value, k)) for k in range(2)]
        return [self.repeated(self._context.cast(self.builder, value, kind, types.float64))]

    def joined(self, parts: list[Any]) -> Any:
        return parts[0] if len(parts) == 1 else self.pick(parts[0], parts[1], range(2 * WIDTH))

    def pointer(self, array: Any, index: Any) -> Any:
        value, kind = array
        if kind.layout != "C":
            raise TypeError("lanes need a contiguous array")
        data = self._context.make_array(kind)(self._context, self.builder, value).data
        return self.builder.gep(data, [index])

    def read(self, pointer: Any, mask: Any, size: int = WIDTH) -> Any:
        vector = ir.VectorType(ir.DoubleType(), size)
        pointer = self.builder.bitcast(pointer, vector.as_pointer())
        result = cgutils.alloca_once(self.builder, vector)

        def whole() -> None:
            self.builder.store(self.builder.load(pointer, typ=vector, align=8), result)

        def masked() -> None:
            arguments = pointer, _SHORT(8), mask, ir.Constant(vector, None)
            self.builder.store(self.call(f"masked.load.v{size}f64.p0", vector, arguments), result)

        self._access(mask, whole, masked)
        return self.builder.load(result)

    def write(self, pointer: Any, mask: Any, vector: Any) -> None:
        pointer = self.builder.bitcast(pointer, vector.type.as_pointer())
        name, arguments = f"masked.store.v{vector.type.count}f64.p0", (vector, pointer, _SHORT(8))
        self._access(
            mask,
            lambda: self.builder.store(vector, pointer, align=8),
            lambda: self.call(name, ir.VoidType(), (*arguments, mask)),
        )

    def call(self, name: str, result: Any, arguments: Any) -> Any:
        form = ir.FunctionType(result, [each.type for each in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, form, f"llvm.{name}")
        return self.builder.call(function, arguments)

    def bits(self, mask: Any) -> Any:
        return self.builder.bitcast(mask, ir.IntType(mask.type.count))

    def transposed(self, rows: list[Any]) -> list[Any]:
        """Swap the off-diagonal blocks of size 1, then 2, then 4."""
        for size in (1 << power for power in range(WIDTH.bit_length() - 1)):
            first = [k + WIDTH - size if k & size else k for k in range(WIDTH)]
            second = [k + size for k in first]
            rows = [
                self.pick(rows[k & ~size], rows[k | size], second if k & size else first)
                for k in range(WIDTH)
            ]
        return rows

    def rows(self, array: Any, index: Any, stride: Any, count: Any) -> list[Any]:
        builder, places = self.builder, [self.index(index)]
        for k in range(1, WIDTH):
            exists = builder.icmp_signed("<", _INDEX(k), self.index(count))
            step = builder.select(exists, self.index(stride), _INDEX(0))
            places.append(builder.add(places[-1], step))
        return [self.pointer(array, place) for place in places]

    def _access(self, mask: Any, whole: Callable[[], Any], masked: Callable[[], Any]) -> None:
        if mask is None:
            whole()
        elif self._masks_are_free:
            masked()
        else:
            bits = self.bits(mask)
            full = self.builder.icmp_signed("==", bits, bits.type(-1))
            with self.builder.if_else(full) as branches:
                for branch, emit in zip(branches, (whole, masked), strict=True):
                    with branch:
                        emit()


_ANY = types.Any


@_define(lanes.within, lambda first, count: _MASK, (_ANY,) * 2)
def _within(code: _Code, first: Any, count: Any) -> Any:
    steps = ir.Constant(ir.VectorType(_INDEX, WIDTH), [*range(WIDTH)])
    places = code.builder.add(code.repeated(code.index(first)), steps)
    return code.builder.icmp_unsigned("<", places, code.repeated(code.index(count)))


@_define(lanes.spread, lambda value: _kind(value), (_ANY,))
def _spread(code: _Code, value: Any) -> Any:
    return code.joined(code.parts(value))


@_define(lanes.entry, lambda array, index: array.dtype, (_ANY,) * 2)
def _entry(code: _Code, array: Any, index: Any) -> Any:
    return code.builder.load(code.pointer(array, code.index(index)))


@_define(
    lanes.put, lambda array, index, value: types.void if value == array.dtype else None, (_ANY,) * 3
)
def _put(code: _Code, array: Any, index: Any, value: Any) -> None:
    code.builder.store(value[0], code.pointer(array, code.index(index)))


def _doubled(code: _Code, mask: Any) -> Any:
    return mask and code.pick(mask, mask, [k // 2 for k in range(2 * WIDTH)])


@_define(lanes.load, lambda array, index, mask=None: _kind(array), (_ANY,) * 2, (_ANY,) * 3)
def _load(code: _Code, array: Any, index: Any, mask: Any = (None,)) -> Any:
    pointer = code.pointer(array, code.index(index))
    if _kind(array[1]) == _REAL:
        return code.read(pointer, mask[0])
    pairs = code.read(pointer, _doubled(code, mask[0]), 2 * WIDTH)
    return code.pick(pairs, pairs, [*range(0, 2 * WIDTH, 2), *range(1, 2 * WIDTH, 2)])


@_define(lanes.load_or_spread, lambda array, index, shared: _kind(array), (_ANY,) * 3)
def _load_or_spread(code: _Code, array: Any, index: Any, shared: Any) -> Any:
    builder, found = code.builder, []
    with builder.if_else(shared[0]) as (one, each):
        with one:
            entry = _entry(code, array, index), array[1].dtype
            found.append((code.joined(code.parts(entry)), builder.block))
        with each:
            found.append((_load(code, array, index), builder.block))
    result = builder.phi(found[0][0].type)
    for value, block in found:
        result.add_incoming(value, block)
    return result


@_define(
    lanes.store,
    lambda array, index, values, mask=None: types.void if values == _kind(array) else None,
    (_ANY,) * 3,
    (_ANY,) * 4,
)
def _store(code: _Code, array: Any, index: Any, values: Any, mask: Any = (None,)) -> None:
    pointer, (vector, kind) = code.pointer(array, code.index(index)), values
    if kind == _REAL:
        code.write(pointer, mask[0], vector)
    else:
        pairs = code.pick(vector, vector, [k // 2 + k % 2 * WIDTH for k in range(2 * WIDTH)])
        code.write(pointer, _doubled(code, mask[0]), pairs)


@_define(lanes.prefetch, lambda array, index: types.void, (_ANY,) * 2)
def _prefetch(code: _Code, array: Any, index: Any) -> None:
    pointer = code.builder.bitcast(code.pointer(array, code.index(index)), cgutils.voidptr_t)
    code.call("prefetch.p0", ir.VoidType(), (pointer, _SHORT(0), _SHORT(2), _SHORT(1)))


@_define(lanes.where, lambda mask, chosen, otherwise: _REAL, (_ANY,) * 3)
def _where(code: _Code, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return code.builder.select(mask[0], *code.parts(chosen), *code.parts(otherwise))


@_define(lanes.any_of, lambda mask: types.boolean, (_ANY,))
def _any_of(code: _Code, mask: Any) -> Any:
    bits = code.bits(mask[0])
    return code.builder.icmp_unsigned("!=", bits, bits.type(0))


@_define(lanes.real, lambda values: _REAL, (_ANY,))
def _real(code: _Code, values: Any) -> Any:
    return code.parts(values)[0]


def _tile_move(array: Any, index: Any, stride: Any, rows: Any, mask: Any, tile: Any) -> Any:
    return types.void


@_define(lanes.gather_rows, _tile_move, (_ANY,) * 6)
def _gather_rows(code: _Code, *operands: Any) -> None:
    *places, mask, tile = operands
    rows = [code.read(row, mask[0]) for row in code.rows(*places)]
    for k, column in enumerate(code.transposed(rows)):
        code.write(code.pointer(tile, _INDEX(k * WIDTH)), None, column)


@_define(lanes.scatter_rows, _tile_move, (_ANY,) * 6)
def _scatter_rows(code: _Code, *operands: Any) -> None:
    *places, mask, tile = operands
    columns = [code.read(code.pointer(tile, _INDEX(k * WIDTH)), None) for k in range(WIDTH)]
    for pointer, row in zip(code.rows(*places), code.transposed(columns), strict=True):
        code.write(pointer, mask[0], row)


def _sum(instruction: str, code: _Code, left: Any, right: Any) -> Any:
    a, b = code.parts(left), code.parts(right)
    zero, emit = ir.Constant(_VECTOR, None), getattr(code.builder, instruction)
    return code.joined([emit([*a, zero][k], [*b, zero][k]) for k in range(max(len(a), len(b)))])


def _times(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3]), builder.fadd(terms[1], terms[2])]


def _product(code: _Code, left: Any, right: Any) -> Any:
    return code.joined(_times(code.builder, code.parts(left), code.parts(right)))


def _quotient(code: _Code, left: Any, right: Any) -> Any:
    a, b, builder = code.parts(left), code.parts(right), code.builder
    if len(b) == 2:
        conjugate = [b[0], builder.fneg(b[1])]
        a, b = _times(builder, a, conjugate), _times(builder, b, conjugate)
    return code.joined([builder.fdiv(part, b[0]) for part in a])


def _comparison(sign: str, code: _Code, left: Any, right: Any) -> Any:
    return code.builder.fcmp_ordered(sign, *code.parts(left), *code.parts(right))


def _logic(instruction: str, code: _Code, left: Any, right: Any) -> Any:
    return getattr(code.builder, instruction)(left[0], right[0])


def _operator(names: str, result: Callable[..., Any], emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        has_lanes = isinstance(left, _LanesType) or isinstance(right, _LanesType)
        return result(left, right) if has_lanes else None

    forms = (_LanesType, _LanesType), (_LanesType, types.Any), (types.Any, _LanesType)
    for name in names.split():
        _define(getattr(operator, name), typer, *forms)(emit)


_operator("add iadd", _kind, functools.partial(_sum, "fadd"))
_operator("sub isub", _kind, functools.partial(_sum, "fsub"))
_operator("mul imul", _kind, _product)
_operator("truediv", _kind, _quotient)
_operator("and_", lambda *_: _MASK, functools.partial(_logic, "and_"))
_operator("or_ ior", lambda *_: _MASK, functools.partial(_logic, "or_"))
for _name, _sign in ("gt", ">"), ("ge", ">="), ("le", "<="), ("eq", "=="):
    _operator(_name, lambda *_: _MASK, functools.partial(_comparison, _sign))


@_define(abs, lambda values: _REAL if values == _REAL else None, (_LanesType,))
def _abs(code: _Code, values: Any) -> Any:
    return code.call(f"fabs.v{WIDTH}f64", _VECTOR, [values[0]])


@_define(lanes.sum_of, lambda x: types.float64 if x == _REAL else types.complex128, (_ANY,))
def _sum_of(code: _Code, values: Any) -> Any:
    sums = []
    for part in code.parts(values):
        for size in (WIDTH >> power for power in range(1, WIDTH.bit_length())):
            halves = (code.pick(part, part, range(k, k + size)) for k in (0, size))
            part = code.builder.fadd(*halves)
        sums.append(code.builder.extract_element(part, _SHORT(0)))
    return sums[0] if len(sums) == 1 else cgutils.make_anonymous_struct(code.builder, sums)
