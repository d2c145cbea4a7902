"""History by itself: null fits, priors, compatibility and limits."""
