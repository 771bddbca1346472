"""What a widget is asked for, and the way from there to what it shows."""
