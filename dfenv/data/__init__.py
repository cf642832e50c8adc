"""The data of a site: read from files or made up, and laid on one clock."""
