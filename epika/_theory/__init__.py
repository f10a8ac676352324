"""Connects `Model.analyze`, `epika analyze` and `--rt` to early-outbreak theory."""
