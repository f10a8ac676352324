"""The language server behind `epika lsp`. It uses the compiler and no back end, so it never loads numba."""
