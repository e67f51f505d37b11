"""Finding a table in a sheet, and the assets in a table."""
