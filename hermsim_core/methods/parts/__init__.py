"""The pieces that only methods use."""
