"""Users' positions and arrays, and the labels of results."""
