"""Flag and Grassmann manifolds, their retractions and transports."""
