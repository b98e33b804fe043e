"""What a site sends: named tables, each of a declared type."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Self, TypeVar, get_args, get_type_hints

from sentinel_spark.stats.table import Table

SomeTable = TypeVar("SomeTable", bound=Table)


@dataclass(frozen=True)
class Parts:
    """Each field of a subclass is a table, and its name is that part's name in a packet.

    A part that only some options need is None otherwise. At the center each table is the sites'
    tables stacked, with a `site` column.
    """

    @classmethod
    @cache
    def declared(cls) -> Mapping[str, type[Table]]:
        """The type of each part, less its `| None`."""
        return {name: (get_args(hint) or [hint])[0] for name, hint in get_type_hints(cls).items()}

    @classmethod
    def read(cls, tables: Mapping[str, Table]) -> Self:
        """From tables by name. Those that belong to other types are passed over."""
        kinds = cls.declared()
        return cls(**{name: kinds[name](tables[name].columns) for name in kinds if name in tables})

    @classmethod
    def of_sites(cls, sites: Mapping[str, "Parts"]) -> Self:
        """What the center holds when each site has sent its own."""
        return cls.read(stack_sites({site: parts.tables() for site, parts in sites.items()}))

    def tables(self) -> dict[str, Table]:
        return {name: table for name, table in vars(self).items() if table is not None}

    def of_site(self, site: str) -> Self:
        """One site's rows of the center's parts."""
        return self.read(
            {name: rows.take(rows.site == site) for name, rows in self.tables().items()}
        )


def stack_sites(sites: Mapping[str, Mapping[str, Table]]) -> dict[str, Table]:
    """Each part, from every site that has it, in order of site."""
    by_part: dict[str, dict[str, Table]] = {}
    for site in sorted(sites):
        for part, table in sites[site].items():
            by_part.setdefault(part, {})[site] = table
    return {part: Table.of_sites(tables) for part, tables in by_part.items()}


def sent(part: SomeTable | None) -> SomeTable:
    """A part that the analysis's options make every site send."""
    if part is None:
        raise LookupError("The sites did not send a table that this analysis needs.")
    return part
