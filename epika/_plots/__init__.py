"""Results as pictures. Importing a module of this package loads matplotlib."""
