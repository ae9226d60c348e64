"""What earlier releases offered and railmon no longer uses, kept so that programs written against them go on working.

Nothing else imports this package. It is reached through `processing.moved`, from the old paths, with a
DeprecationWarning that names each module's successor.
"""
