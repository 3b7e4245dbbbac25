"""Files and QCSchema models, at the edge of the typed API."""
