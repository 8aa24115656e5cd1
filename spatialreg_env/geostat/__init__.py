"""Sample variograms and kriging."""
