"""EXIT analysis and degree-profile design for a measured detector."""
