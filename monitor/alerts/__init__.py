"""When a change in the ground, or trouble with the equipment, becomes an alert."""
