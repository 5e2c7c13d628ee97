"""The problem as demands, resources, switches and columns. Nothing here knows of networks or of LPs."""
