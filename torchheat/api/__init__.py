"""The public calls, which join records, starts and the fit, and their `Result`."""
