"""How a site file reaches a simulated device."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple


class Addresses(NamedTuple):
    """The keys of a device's address, and those of each of its quantities."""

    protocol: str
    device: dict[str, Any]
    quantities: list[dict[str, Any]]

    def table(self, names: Sequence[str | None]) -> dict[str, Any]:
        """Its [devices] table, or its [sensors] table if its one quantity has no name."""
        if names[0] is None:
            return {self.protocol: self.device | self.quantities[0]}
        quantities = dict(zip(names, self.quantities, strict=True))
        return {self.protocol: self.device, "quantities": quantities}


def toml_tables(tables: Mapping[str, Mapping[str, Any]]) -> str:
    """Each device's table, by its name."""
    lines = []
    for name, table in tables.items():
        kind = "devices" if "quantities" in table else "sensors"
        lines += [f"[{kind}.{toml_value(name)}]", *toml_keys(table), ""]
    return "\n".join(lines)


def toml_keys(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if key == "quantities":
            yield from (f"{key}.{toml_value(n)} = {toml_value(keys)}" for n, keys in value.items())
        else:
            yield f"{key} = {toml_value(value)}"


def toml_value(value: str | int | Mapping[str, Any]) -> str:
    """TOML reads JSON's strings and integers, once DEL is escaped too."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(toml_keys(value))} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
