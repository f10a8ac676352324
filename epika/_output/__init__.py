"""Presents results as files, data frames, text, HTML and pictures."""
