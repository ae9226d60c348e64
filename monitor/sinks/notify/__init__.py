"""Messages to people, through Apprise: the file of addresses, the message, its picture, and delivery."""
