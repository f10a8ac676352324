"""The one reader of users' tables, series, members and edges. See docs/reference/data-files.md."""

from epika.dsl.data.edges import read_edges
from epika.dsl.data.members import read_members
from epika.dsl.data.series import read_series
from epika.dsl.data.tables import read_table

__all__ = ["read_edges", "read_members", "read_series", "read_table"]
