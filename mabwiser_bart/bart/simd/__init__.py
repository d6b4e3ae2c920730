"""Passes over rows in vector registers; the only place with LLVM."""
