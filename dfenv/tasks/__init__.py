"""Named tasks on real data, and the suite that runs them."""
