"""What is wanted: sites, their arrangement, and extra constraints."""
