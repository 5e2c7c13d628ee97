"""An operator's network from spreadsheets: a folder of CSV files, or a workbook."""
