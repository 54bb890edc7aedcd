"""Arrays of samples: their checks, scale, gaps and rate, and the errors that a user can mend."""
