"""The pipeline's steps: read, call one function, validate, write."""
