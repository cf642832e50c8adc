"""Planning any set of stores, as a linear or quadratic programme."""
