"""From tidy quotes to chains that are ready to fit, with a reason for all that is left out."""
