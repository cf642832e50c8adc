"""Between agents and policies, and between dfenv and other libraries' wrappers and saved models."""
