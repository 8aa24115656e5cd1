"""Nested values as JSON that points into a list of arrays, and back.

A record is a dataclass or a named tuple. It is stored as its class's name and its fields, and is
made again only if its class is among those that the reader is given.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.storage.cells import decode_cell, encode_cell, tagged
from spatialreg_env.storage.parts import PUT_TOGETHER, take_apart


@dataclass
class Encoder:
    """It gathers the `arrays`, and names the `unknown` types, whose values it kept as text."""

    records: Sequence[type]
    arrays: list[Array] = field(default_factory=list)
    unknown: set[str] = field(default_factory=set)

    def encode(self, value: Any) -> Any:
        """The JSON for a value."""
        if type(value) in (str, int, bool):
            return value
        if type(value) in self.records:
            return {"record": type(value).__name__, "fields": self._by_name(fields_of(value))}
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufcmM":
            self.arrays.append(value)
            return tagged("array", len(self.arrays) - 1)
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple):
            return tagged("tuple", [self.encode(item) for item in value])
        if isinstance(value, Mapping):
            return tagged("mapping", [self.encode(list(pair)) for pair in value.items()])
        if (kind_and_parts := take_apart(value)) is not None:
            kind, parts = kind_and_parts
            return {"type": kind, "parts": self._by_name(parts)}
        try:
            return encode_cell(value)
        except TypeError:
            self.unknown.add(type(value).__name__)
            return str(value)

    def _by_name(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self.encode(value) for name, value in values.items()}


def fields_of(record: Any) -> dict[str, Any]:
    """The arguments that would make a record again."""
    if is_dataclass(record):
        return {item.name: getattr(record, item.name) for item in fields(record) if item.init}
    return dict(record._asdict())


class Decoder:
    """It makes no object of any class other than the `records` and the kinds of `parts`."""

    def __init__(self, records: Iterable[type], arrays: Sequence[Array]) -> None:
        self.records = {record.__name__: record for record in records}
        self.arrays = arrays

    def decode(self, node: Any) -> Any:
        """The value that `Encoder.encode` was given."""
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "record" in node:
            return self.records[node["record"]](**self._by_name(node["fields"]))
        if "parts" in node:
            return PUT_TOGETHER[node["type"]](**self._by_name(node["parts"]))
        if node["type"] == "array":
            return self.arrays[node["value"]]
        if node["type"] == "tuple":
            return tuple(self.decode(node["value"]))
        if node["type"] == "mapping":
            return dict(self.decode(node["value"]))
        return decode_cell(node)

    def _by_name(self, nodes: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self.decode(node) for name, node in nodes.items()}
