"""What the noise drives. Each module but `base` defines one subclass of `Model`."""
