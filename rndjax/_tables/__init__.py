"""Tables in and out of files, with no knowledge of options."""
