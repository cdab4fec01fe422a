"""The unconditional field at the data, drawn together with that on the mesh."""
