"""The state folder on a small disk: raw passages, retention and backups."""
