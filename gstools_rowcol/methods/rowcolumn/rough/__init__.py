"""Rough models on any mesh: far scales from lattices, near ones for the mesh itself."""
