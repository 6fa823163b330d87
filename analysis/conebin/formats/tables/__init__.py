"""What all formats that hold tables share: columns, their names and units, and rows."""
