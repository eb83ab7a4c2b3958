"""What the datasheets say, as data and small formulas."""
