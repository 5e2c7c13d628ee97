"""Findings for a person to read: in plain words, as tables, and as a page or a workbook."""
