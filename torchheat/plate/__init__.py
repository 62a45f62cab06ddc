"""Three dimensions: voids and pits in a plate that a camera films."""
