"""Results as files, as text and as HTML."""
