"""Cleans a whole recording with a static filter, one for each segment, or a tracker."""
