"""Run many record files into a folder of results: chunks, resuming and workers. Nothing prints."""
