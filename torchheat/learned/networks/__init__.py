"""The two networks: layers only, with nothing of training or of files."""
