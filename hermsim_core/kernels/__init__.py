"""The compiled hot loops.

Every kernel releases the GIL and computes each value by one fixed sequence of operations, so a
value does not depend on the window, batch or thread that asked for it.
"""
