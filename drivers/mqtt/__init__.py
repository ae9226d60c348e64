"""miniSEED records that field digitisers publish to an MQTT broker."""
