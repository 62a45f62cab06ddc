"""The learned start: network, training data, training and checkpoint files."""
