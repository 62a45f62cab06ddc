"""What insulated defects add to the temperature of a plate's face, and its exact derivative."""
