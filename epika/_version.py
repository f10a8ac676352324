"""The version, in a module that setuptools can read without importing the package."""

VERSION = "0.3.0"
