"""Data that are means: over boxes, lines and polygons, or over nodes of the mesh."""
