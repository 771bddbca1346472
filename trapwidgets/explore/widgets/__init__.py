"""The explorers and their parts."""
