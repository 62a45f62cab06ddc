"""Gauss-Newton over named blocks of parameters. It knows nothing of heat or geometry."""
