"""The optimisers' problems in cvxpy, as their papers write them: the compiled solver's reference."""
