"""An adapter and a solver for flagcore."""
