"""Where are the wells of a potential energy, and what lies between them?"""
