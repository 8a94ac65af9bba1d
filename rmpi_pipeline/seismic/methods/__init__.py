"""The ways to predict a missing trace, and their blend."""
