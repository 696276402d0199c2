"""The building blocks of the methods, which are not methods themselves."""
