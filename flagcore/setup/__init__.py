"""From a job to its host, models and plugins, with every refusal that needs no integral."""
