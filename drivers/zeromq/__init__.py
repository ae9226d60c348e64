"""The ZeroMQ stream of an ASN OptoDAS interrogator."""
