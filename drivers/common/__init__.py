"""What all sources share: settings, secrets, users' tables and dates, and the line's geometry."""
