"""The links of live operation: the broker, the files in and out, and the webhook."""
