"""What the user states of an experiment."""
