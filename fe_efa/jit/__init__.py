"""The compiler of the package's loops: a small vector language on llvmlite."""
