"""Messages to people, through Apprise. Start at `delivery` for incidents, and at `direct` for the rest."""
