"""Points beside an even grid: kriged from a stencil of nodes, plus a residual."""
