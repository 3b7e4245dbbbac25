"""From a starting point to a converged and tested one."""
