"""Tables, in the many ways that people and instruments save them (docs/tables.md)."""
