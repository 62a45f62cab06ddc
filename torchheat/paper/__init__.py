"""The three examples of Chapko and Mindrinos (arXiv:1903.07412), run with both methods."""
