"""Text to syntax tree. Private: use `epika.load` and `epika.parse`."""
