"""Tables of cells, from text, workbooks and arrays."""
