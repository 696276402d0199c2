"""Users' own code: how it is named, called, and told from an edited version."""
