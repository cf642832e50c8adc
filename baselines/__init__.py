"""Rules and optimisers. Each is found by its name, as in `dfenv.evaluate("point-mpc")`."""
