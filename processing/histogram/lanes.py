"""The one step that needs LLVM's portable vector operations spelled out.

Whether the next record is a photon, a sync or another channel's is a coin toss. A branch would lose
it, and no compiler vectorises a loop that sorts records into queues. `queues._take_one` is the
plain twin of `take_lanes`, and takes over wherever the records are not ordinary.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8

_WORDS, _KEYS = ir.VectorType(ir.IntType(32), LANES), ir.VectorType(ir.IntType(64), LANES)
_ZERO = ir.IntType(64)(0)


class Code(NamedTuple):
    """How to read a word. A tag here is the word shifted down by `tag_shift`."""

    tag_shift: int
    first_tag: int  # Of the photons and syncs...
    tags: int  # ...and how many they have
    photon_tag: int
    sync_tag: int
    overflow_mask: int  # The bits of a word that equal `overflow` in an overflow record
    overflow: int
    count_mask: int
    wrap: int  # In keys
    time_mask: int
    key_shift: int
    dtime_shift: int
    dtime_mask: int


class _Vectors:
    """What LLVM's builder lacks. Every value is an `ir.Value`."""

    def __init__(self, builder: Any) -> None:
        self._builder = builder

    def load(self, data: Any, index: Any, vector: Any) -> Any:
        return self._builder.load(self._pointer(data, index, vector), align=4)

    def store(self, values: Any, data: Any, index: Any) -> None:
        self._builder.store(values, self._pointer(data, index, values.type), align=8)

    def repeat(self, number: Any, vector: Any) -> Any:
        number = self._builder.trunc(number, vector.element)
        first = self._builder.insert_element(vector(None), number, cgutils.int32_t(0))
        return self._builder.shuffle_vector(first, first, _WORDS([0] * LANES))

    def last(self, values: Any) -> Any:
        return self._builder.extract_element(values, cgutils.int32_t(LANES - 1))

    def delayed(self, values: Any, lanes: int, before: Any) -> Any:
        """`values` moved up by `lanes`, behind the last of `before`."""
        order = _WORDS(list(range(LANES - lanes, 2 * LANES - lanes)))
        return self._builder.shuffle_vector(before, values, order)

    def accumulate(self, values: Any, operation: Callable[[Any, Any], Any]) -> Any:
        for lanes in (1, 2, 4):
            values = operation(values, self.delayed(values, lanes, values.type(None)))
        return values

    def maximum(self, a: Any, b: Any) -> Any:
        return self._builder.select(self._builder.icmp_signed(">", a, b), a, b)

    def count(self, mask: Any) -> Any:
        bits = self._builder.bitcast(mask, ir.IntType(LANES))
        return self._builder.ctpop(self._builder.zext(bits, _KEYS.element))

    def compress(self, keys: Any, mask: Any) -> Any:
        """The chosen lanes first. One instruction with AVX-512, and branch-free without."""
        function = cgutils.get_or_insert_function(
            self._builder.module,
            ir.FunctionType(_KEYS, [_KEYS, mask.type, _KEYS]),
            f"llvm.experimental.vector.compress.v{LANES}i64",
        )
        return self._builder.call(function, [keys, mask, _KEYS(ir.Undefined)])

    def if_any(self, mask: Any, work: Callable[[], list[Any]], otherwise: list[Any]) -> list[Any]:
        return self.when(
            self._builder.icmp_unsigned("!=", self.count(mask), _ZERO), work, otherwise
        )

    def when(
        self, condition: Any, work: Callable[[], list[Any]], otherwise: list[Any]
    ) -> list[Any]:
        """The values of `work`, which runs only if the condition holds, or else `otherwise`."""
        builder = self._builder
        skipped = builder.basic_block
        with builder.if_then(condition):
            values, done = work(), builder.basic_block
        merged = [builder.phi(value.type) for value in values]
        for phi, value, default in zip(merged, values, otherwise, strict=True):
            phi.add_incoming(value, done)
            phi.add_incoming(default, skipped)
        return merged

    def _pointer(self, data: Any, index: Any, vector: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(data, [index]), vector.as_pointer())


def _build_take(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
    v = _Vectors(b)
    words, clock, photons, delays, syncs = (
        context.make_array(kind)(context, b, value).data
        for kind, value in zip(
            signature.args[0], cgutils.unpack_tuple(b, arguments[0]), strict=True
        )
    )
    code = dict(zip(Code._fields, cgutils.unpack_tuple(b, arguments[1]), strict=True))
    place, synced = cgutils.unpack_tuple(b, arguments[2]), signature.args[3].literal_value
    i, base, latest, opened, n_photons, n_syncs = place

    def const(name: str) -> Any:
        return v.repeat(code[name], _WORDS)

    word = v.load(words, i, _WORDS)
    tag = b.lshr(word, const("tag_shift"))
    event = b.icmp_unsigned("<", b.sub(tag, const("first_tag")), const("tags"))
    own = b.or_(
        b.shl(b.and_(word, const("time_mask")), const("key_shift")),
        b.and_(b.lshr(word, const("dtime_shift")), const("dtime_mask")),
    )

    def add_overflows() -> list[Any]:
        overflow = b.icmp_unsigned("==", b.and_(word, const("overflow_mask")), const("overflow"))
        wraps = v.maximum(b.and_(word, const("count_mask")), _WORDS([1] * LANES))
        wraps = v.accumulate(b.select(overflow, wraps, _WORDS(None)), b.add)
        since = b.mul(b.zext(wraps, _KEYS), b.zext(const("wrap"), _KEYS))
        key = b.add(since, b.zext(b.select(overflow, _WORDS(None), own), _KEYS))
        return [key, b.add(base, v.last(since)), b.or_(event, overflow)]

    key, next_base, known = v.if_any(
        b.not_(event), add_overflows, [b.zext(own, _KEYS), base, event]
    )
    key = b.add(key, v.repeat(base, _KEYS))
    ordered = b.icmp_signed(">=", key, v.delayed(key, 1, v.repeat(latest, _KEYS)))
    photon = b.icmp_unsigned("==", tag, const("photon_tag"))
    sync = b.icmp_unsigned("==", tag, const("sync_tag"))

    def queue_syncs() -> list[Any]:
        v.store(v.compress(key, sync), syncs, n_syncs)
        opens = v.accumulate(b.select(sync, key, _KEYS(None)), v.maximum)
        opens = v.maximum(opens, v.repeat(opened, _KEYS))
        number = b.add(v.accumulate(b.zext(sync, _WORDS), b.add), v.repeat(n_syncs, _WORDS))
        origins = b.or_(opens, b.shl(b.zext(number, _KEYS), _KEYS([63] * LANES)))
        return [origins, v.last(opens), b.add(n_syncs, v.count(sync))]

    def queue_all() -> list[Any]:
        v.store(key, clock, i)
        v.store(v.compress(key, photon), photons, n_photons)
        after = [opened, n_syncs]
        if synced:  # Subtracting an origin whose top bit is set sets that of the delay.
            origin = v.repeat(b.or_(opened, b.shl(n_syncs, i.type(63))), _KEYS)
            origin, *after = v.if_any(sync, queue_syncs, [origin, *after])
            v.store(v.compress(b.sub(key, origin), photon), delays, n_photons)
        moved = b.add(i, i.type(LANES)), next_base, v.last(key)
        return [*moved, after[0], b.add(n_photons, v.count(photon)), after[1]]

    ordinary = b.icmp_unsigned("==", v.count(b.and_(ordered, known)), i.type(LANES))
    return context.make_tuple(b, signature.return_type, v.when(ordinary, queue_all, place))


def _type_take(_: Any, rows: Any, code: Any, place: Any, synced: Any) -> Any:
    """Queue `LANES` records if they are photons, syncs and overflows in order of time.

    `rows` is (words, clock, photons, delays, syncs), and `code` a `Code`. Returns `place`, which
    is (record, time base, latest key, last sync, photons, syncs), moved on or else unchanged.
    """
    if not isinstance(synced, types.BooleanLiteral):
        return None
    place = types.UniTuple(types.int64, 6)
    return place(rows, code, place, synced), _build_take


take_lanes: Callable[..., tuple[int, int, int, int, int, int]] = intrinsic(prefer_literal=True)(
    _type_take
)
