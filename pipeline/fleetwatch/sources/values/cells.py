"""Small conversions of Arrow columns. None of them imports pandas, as PyArrow's own would."""

import uuid
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core import columns
from fleetwatch.core.arrays import Array, Bools

LABELS = pa.dictionary(pa.int32(), pa.string())
_PADDING = " \t\r\n\u00a0\u202f\ufeff\x00"
_UUID_BYTES = 16
_TEXT = {
    getattr(pa, name.format(base))().id
    for base in ("string", "binary")
    for name in ("{}", "large_{}", "{}_view")
}


def plain_type(kind: pa.DataType) -> pa.DataType:
    """The type of the values, whatever their encoding."""
    if isinstance(kind, pa.DictionaryType | pa.RunEndEncodedType):
        return plain_type(kind.value_type)
    return plain_type(kind.storage_type) if isinstance(kind, pa.BaseExtensionType) else kind


def is_text(kind: pa.DataType) -> bool:
    return plain_type(kind).id in _TEXT


def is_number(kind: pa.DataType) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    return any(test(plain_type(kind)) for test in tests)


def decoded(values: pa.Array) -> pa.Array:
    """The column without its encoding, and any kind of text as plain strings."""
    if isinstance(values, pa.DictionaryArray):
        return decoded(values.dictionary).take(values.indices)
    if isinstance(values, pa.ExtensionArray):
        return decoded(values.storage)
    if isinstance(values, pa.RunEndEncodedArray):
        return decoded(pc.run_end_decode(values))
    return _strings(values) if is_text(values.type) and values.type != pa.string() else values


def truth(values: pa.Array) -> Bools:
    """A boolean column, in which null is False."""
    found = _bits(values, 1)
    return found & present(values) if values.null_count else found


def present(values: pa.Array) -> Bools:
    if values.null_count in (0, len(values)):
        return np.full(len(values), not values.null_count)
    return _bits(values, 0)


def matches(text: pa.Array, pattern: str) -> Bools:
    return truth(pc.match_substring_regex(text, pattern))


def select(values: pa.Array, keep: Bools) -> pa.Array:
    return values if keep.all() else values.filter(columns.column(keep))


def string_bytes(text: pa.Array) -> tuple[Array, Array]:
    """A string column's bytes, and the n + 1 places in them at which its cells start and end."""
    if not len(text):
        return np.empty(0, np.uint8), np.zeros(1, np.int32)
    _, starts, data = text.buffers()
    offsets = np.frombuffer(starts, np.int32, len(text) + 1, text.offset * 4)
    return np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]], offsets - offsets[0]


def unwrap(text: pa.Array) -> pa.Array:
    """Cells without their padding, and without the wrapping of `="007"`."""
    text = pc.utf8_trim(text, _PADDING)
    if (string_bytes(text)[0] == ord('"')).any():
        text = pc.utf8_trim(pc.replace_substring_regex(text, '^=?"([^"]*)"$', r"\1"), _PADDING)
    return text


def as_labels(values: pa.Array, padded: bool = False) -> pa.DictionaryArray:
    """Any column as int32 codes into distinct strings. Empty text and NaN are null."""
    if pa.types.is_null(values.type):
        values = values.cast(pa.string())
    if not pa.types.is_dictionary(values.type):
        values = _encode(values)
    names, codes = values.dictionary, values.indices
    if codes.type != pa.int32():
        codes = codes.cast(pa.int32())
    exact = pa.types.is_integer(names.type) or (is_text(names.type) and not padded)
    if names.type != pa.string():
        names = _names(names)
    if padded:
        names = unwrap(names)
    offsets = string_bytes(names)[1]
    named = (offsets[1:] > offsets[:-1]) & present(names)
    if exact and named.all() and values.type == LABELS:
        return values
    if not exact or not named.all():
        merged = names.take(columns.column(np.arange(len(names)), valid=named)).dictionary_encode()
        names, codes = merged.dictionary, merged.indices.take(codes)
    return pa.DictionaryArray.from_arrays(codes, names, safe=False)


def label_codes(labels: pa.DictionaryArray) -> Array:
    """The codes, with −1 where null."""
    codes = columns.numbers(labels.indices, np.int32)
    return np.where(present(labels.indices), codes, np.int32(-1)) if labels.null_count else codes


def constant(text: str, rows: int) -> pa.DictionaryArray:
    return columns.coded(np.zeros(rows, np.int32), [text])


def _encode(values: pa.Array) -> pa.DictionaryArray:
    if pa.types.is_integer(values.type) and len(values) and not values.null_count:
        # Ids mostly come in runs, and only the first of each run needs hashing.
        ids = columns.numbers(values, f"i{values.type.byte_width}")
        starts = np.concatenate([[0], np.flatnonzero(ids[1:] != ids[:-1]) + 1])
        if len(starts) < len(ids) // 4:
            heads = values.take(columns.column(starts)).dictionary_encode()
            codes = np.repeat(columns.numbers(heads.indices, np.int32), np.diff(starts, append=len(ids)))
            return pa.DictionaryArray.from_arrays(columns.column(codes), heads.dictionary, safe=False)
    if isinstance(values.type, pa.UuidType):
        coded = values.storage.dictionary_encode()
        names = columns.texts([str(uuid.UUID(bytes=cell)) for cell in coded.dictionary.to_pylist()])
        return pa.DictionaryArray.from_arrays(coded.indices, names, safe=False)
    values = decoded(values)
    if pa.types.is_float16(values.type):
        values = values.cast(pa.float32())
    elif pa.types.is_decimal(values.type) and values.type.byte_width < 16:
        values = values.cast(pa.decimal128(values.type.precision, values.type.scale))
    return values.dictionary_encode()


def _names(values: pa.Array) -> pa.Array:
    """Distinct ids as people write them."""
    values = decoded(values)
    if pa.types.is_floating(values.type):
        return _float_names(values)
    if pa.types.is_decimal(values.type):  # 7.000 is unit 7
        plain = ("" if value is None else f"{value:f}" for value in values.to_pylist())
        return columns.texts([name.rstrip("0").rstrip(".") if "." in name else name for name in plain])
    return _strings(values)


def _strings(values: pa.Array) -> pa.Array:
    if not (pa.types.is_fixed_size_binary(values.type) and values.type.byte_width == _UUID_BYTES):
        with suppress(pa.ArrowInvalid):
            return values.cast(pa.string())
    return columns.texts([_bytes_name(cell or b"") for cell in values.to_pylist()])


def _bytes_name(cell: bytes) -> str:
    """Bytes that are not text are a UUID, or else shown in hexadecimal."""
    with suppress(UnicodeDecodeError):
        if (text := cell.decode()).isprintable() or len(cell) != _UUID_BYTES:
            return text
    return str(uuid.UUID(bytes=cell)) if len(cell) == _UUID_BYTES else cell.hex()


def _float_names(values: pa.Array) -> pa.Array:
    """Ids become floats when a column of integers has a gap; 7.0 is still unit 7."""
    floats = columns.numbers(values.cast(pa.float64()), np.float64)
    known = present(values) & np.isfinite(floats)
    whole = known & (floats == np.trunc(floats)) & (np.abs(floats) < 2**63)
    integers = columns.column(np.where(whole, floats, 0).astype(np.int64), valid=whole).cast(pa.string())
    return pc.if_else(columns.column(known & ~whole), values.cast(pa.string()), integers)


def _bits(values: pa.Array, buffer: int) -> Bools:
    if not len(values):
        return np.zeros(0, bool)
    first, skip = divmod(values.offset, 8)
    packed = np.frombuffer(values.buffers()[buffer], np.uint8)[first:]
    return np.unpackbits(packed, count=skip + len(values), bitorder="little")[skip:].view(bool)


def one_chunk(values: pa.ChunkedArray) -> pa.Array:
    """Without a copy, if it has only one."""
    return values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
