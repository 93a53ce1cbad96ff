"""Lower bounds from responses that are trained."""
