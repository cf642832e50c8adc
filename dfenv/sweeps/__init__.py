"""Many runs as one command: sites × agents × forecasters × scenario values × seeds."""
