"""From paths and stores to answers."""
