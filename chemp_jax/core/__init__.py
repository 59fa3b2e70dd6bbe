"""Pure functions: no I/O, no flags, no global state, explicit keys."""
