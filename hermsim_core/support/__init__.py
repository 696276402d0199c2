"""What every other folder leans on: checks of input, the registry, array types and the machine."""
