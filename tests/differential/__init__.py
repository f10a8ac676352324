"""Checks random small models against references that share no code with Epika.

To add a construct, give it a form and a spelling in `model.py`, a meaning in `meaning.py`, and a chance in
`generator.py`. To add an engine, list a function in `CHECKS` in `checks.py`.
"""
