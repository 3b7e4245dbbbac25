"""The goal `lowest`: a seeded search among minima."""
