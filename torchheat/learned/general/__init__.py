"""The general network, which reads pictures of a record and so is tied to no specimen."""
